/* Reporting failures to the caller. */
#include "internal.h"

#include <stdarg.h>
#include <stdio.h>

slotwise_status sw_fail(slotwise_problem *problem, slotwise_status status, const char *format, ...) {
    static const char *const codes[] = {[SLOTWISE_LATE] = "late",
                                        [SLOTWISE_UNREACHABLE] = "unreachable",
                                        [SLOTWISE_REFUSED] = "invalid_input"};
    if (problem) {
        va_list values;
        va_start(values, format);
        vsnprintf(problem->detail, sizeof problem->detail, format, values);
        va_end(values);
        snprintf(problem->code, sizeof problem->code, "%s", codes[status]);
    }
    return status;
}

/* A service that is overloaded, stopping or without its store may answer a later call. */
slotwise_status sw_status_of(uint64_t http_status) {
    if (http_status / 100 == 2)
        return SLOTWISE_OK;
    const bool passing =
        http_status == 408 || http_status == 429 || (http_status >= 502 && http_status <= 504);
    return passing ? SLOTWISE_UNREACHABLE : SLOTWISE_REFUSED;
}
