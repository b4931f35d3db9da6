"""Yang and Jordan's three searches: DIS, HS and HSS."""
