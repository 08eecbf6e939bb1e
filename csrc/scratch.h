/* Scratch memory is cut from one block, so AddressSanitizer cannot see one worker run into the
 * next. With MX_CHECK_SCRATCH, as in the sanitizer build, taking more than was counted is fatal. */
#ifndef MX_SCRATCH_H
#define MX_SCRATCH_H

#include <stdio.h>
#include <stdlib.h>

static inline void mx_check_scratch(const char *used_to, const char *end)
{
#ifdef MX_CHECK_SCRATCH
    if (used_to > end) {
        fprintf(stderr, "mprodx: a kernel took %td bytes of scratch too many\n", used_to - end);
        abort();
    }
#else
    (void)used_to, (void)end;
#endif
}

#endif
