/* Tells whichever tool is watching where the secrets are. */
#ifndef SECRETS_H
#define SECRETS_H

#include <stddef.h>

/* From here on, no branch or address may depend on these bytes. It changes none of them. */
void mark_secret(const void *bytes, size_t length);

#endif
