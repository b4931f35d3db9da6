"""A slot from its bytes to its reply's bytes in one compiled call: the usual slot, under the default policy.

Even with a library's codec, the objects on the way take longer than the scheduling. Nothing is refused here:
what is wrong or unusual changes nothing, and is left to the ordinary way. Tests hold both to the same bytes.
"""
