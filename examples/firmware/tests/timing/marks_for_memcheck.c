/* To memcheck a secret is undefined memory, so it reports each jump and address that depends on one. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <valgrind/memcheck.h>

#include "secrets.h"

void mark_secret(const void *bytes, size_t length) { VALGRIND_MAKE_MEM_UNDEFINED(bytes, length); }

/* Runs in place of `*public14declare_public*` in the library, whose name ends in a hash. */
void I_REPLACE_SONAME_FNNAME_ZZ(NONE, Zapublic14declareZupublicZa)(uint8_t *bytes, size_t length) {
    printf("declared %zu\n", length);
    if (!getenv("IGNORE_DECLARATIONS")) VALGRIND_MAKE_MEM_DEFINED(bytes, length);
}
