/* A tally that is split into two shares. They are sealed if there are keys in the files `a` and `b`. */
#include "files.h"
#include "inputs.h"
#include "try.h"

static geodp_device device;
static geodp_server_keys keys;
static uint8_t counts[ROOM], memory[ROOM], a[GEODP_KEY_BYTES], b[GEODP_KEY_BYTES];

int main(void) {
    const bool seals = file_read("a", 0, a, sizeof a) && file_read("b", 0, b, sizeof b);
    if (seals) TRY(geodp_server_keys_init(&keys, a, sizeof a, b, sizeof b, NULL));
    const geodp_sharing sharing = {"day", 3, "tag", 3, seals ? &keys : NULL, secret_entropy, NULL};
    geodp_shares shares;
    TRY(start_counting(&device, counts));
    TRY(geodp_device_share(&device, &sharing, memory, sizeof memory, &shares, NULL));

    /* With the file `peek` it branches on a masked count, to show that the secrets are followed that far. */
    enum { LABEL = 39 + 3, SALT = 8, FIRST_COUNT = LABEL + SALT };
    if (file_read("peek", 0, a, 1) && shares.a[FIRST_COUNT] == 0) return file_read("peek", 0, b, 1);
    return 0;
}
