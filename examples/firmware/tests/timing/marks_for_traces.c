/* The reader of the trace finds this function by name, and takes its arguments from the registers. */
#include "secrets.h"

__attribute__((noipa)) void mark_secret(const void *bytes, size_t length) { (void)bytes, (void)length; }
