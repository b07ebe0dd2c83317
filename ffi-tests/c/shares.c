// Shares and two servers, for a stored plan and its form for a device that counts one person's first three events.
#include "stored.h"

enum { A = GEODP_SERVER_A, B = GEODP_SERVER_B, SEAL = 48 };

static uint8_t prepared[1 << 13], whole[1 << 16];
static size_t prepared_size, shares_size;
static geodp_plan plan;
// So little noise that the counts can be read back.
static geodp_options options;
static uint8_t secret_keys[2][GEODP_KEY_BYTES], public_keys[2][GEODP_KEY_BYTES];
static geodp_server_keys keys;

static geodp_sharing sharing(const char *tag, const geodp_server_keys *sealed_to) {
  const geodp_sharing how = {"day", 3, tag, strlen(tag), sealed_to, test_entropy, &seed};
  return how;
}

static geodp_tally *tally_of(uint32_t bin, uint64_t count) {
  geodp_tally *tally = make_tally(&plan, &options, NULL, 0);
  OK(geodp_tally_add(tally, &bin, 1, count, &error));
  return tally;
}

static geodp_shares share(geodp_tally *tally, geodp_sharing how) {
  geodp_shares shares;
  OK(geodp_tally_share(tally, &how, allocate(shares_size), shares_size, &shares, &error));
  return shares;
}

static uint8_t *device_counts;

// With two events in the first bin.
static geodp_device *start_device(const uint8_t *bytes, size_t size) {
  const int32_t reading = 0;
  const size_t tally_size = geodp_device_tally_size(bytes, size);
  geodp_device *device = allocate(sizeof *device);
  OK(geodp_device_init(device, bytes, size, device_counts = allocate(tally_size), tally_size, &error));
  for (int i = 0; i < 2; i++) OK(geodp_device_add(device, &reading, 1, &error));
  return device;
}

static int are_equal(geodp_shares one, geodp_shares other) {
  return one.a_size == other.a_size && one.b_size == other.b_size && one.b == one.a + one.a_size &&
         !memcmp(one.a, other.a, one.a_size + one.b_size);
}

static geodp_share_sum *start_sum(int32_t server, const char *period) {
  geodp_share_sum *sum = allocate(sizeof *sum);
  const size_t size = geodp_share_sum_size(&plan);
  OK(geodp_share_sum_init(sum, &plan, &options, server, period, strlen(period), allocate(size), size, &error));
  return sum;
}

static int32_t add(geodp_share_sum *sum, int32_t server, geodp_shares shares) {
  return geodp_share_sum_add(sum, server == A ? shares.a : shares.b, server == A ? shares.a_size : shares.b_size, &error);
}

static int32_t try_half(geodp_share_sum *sum, const geodp_options *budget, uint8_t *half, size_t size) {
  const size_t scratch = geodp_measure_size(&plan);
  return geodp_share_sum_measure(sum, budget, half, size, allocate(scratch), scratch, &error);
}

static uint8_t *half_of(geodp_share_sum *sum) {
  uint8_t *half = allocate(geodp_half_size(&plan));
  OK(try_half(sum, &options, half, geodp_half_size(&plan)));
  return half;
}

static int32_t unseal(int32_t key, const char *period, const uint8_t *sealed, size_t size, uint8_t *out, size_t room) {
  size_t length = size - SEAL;
  const int32_t status = geodp_share_unseal(&plan, secret_keys[key], GEODP_KEY_BYTES, period, strlen(period), sealed, size,
                                            out, room, &length, &error);
  CHECK(length == size - SEAL);
  return status;
}

static void two_servers_give_the_sum_of_their_reports(void) {
  const geodp_shares reports[] = {share(tally_of(0, 5), sharing("one", NULL)), share(tally_of(2, 70), sharing("two", NULL))};
  const size_t size = geodp_half_size(&plan), sum_size = geodp_share_sum_size(&plan);
  uint8_t *halves[2];
  for (int32_t server = A; server <= B; server++) {
    // Each report goes to a machine of its own.
    geodp_share_sum *first = start_sum(server, "day"), *second = start_sum(server, "day"), both;
    const uint8_t *saved;
    size_t saved_size;
    uint64_t count;
    uint8_t *memory = allocate(sum_size);
    OK(add(first, server, reports[0]));
    OK(add(second, server, reports[1]));
    OK(geodp_share_sum_save(first, &saved, &saved_size, &error));
    OK(geodp_share_sum_open(&both, &plan, saved, saved_size, memory, sum_size, &error));
    OK(geodp_share_sum_save(second, &saved, &saved_size, &error));
    OK(geodp_share_sum_merge(&both, saved, saved_size, &error));
    geodp_share_sum_wipe(second);
    CHECK(all_zero(saved, saved_size));
    OK(geodp_share_sum_reports(&both, &count, &error));
    CHECK(count == 2);
    halves[server] = half_of(&both);
    CHECK(all_zero(memory, sum_size));
    GIVES(GEODP_INVALID_ARGUMENT, try_half(&both, &options, allocate(size), size));
  }
  geodp_share_sum *fewer = start_sum(B, "day");
  OK(add(fewer, B, reports[0]));

  geodp_estimator estimator;
  OK(geodp_estimator_init(&estimator, &plan, allocate(geodp_estimator_size(&plan)), geodp_estimator_size(&plan), &error));
  CHECK(geodp_estimator_add(&estimator, halves[A], size, &error) != GEODP_OK);
  GIVES(GEODP_MISMATCH, geodp_estimator_add_halves(&estimator, halves[A], size, halves[A], size, &error));
  GIVES(GEODP_MISMATCH, geodp_estimator_add_halves(&estimator, halves[A], size, half_of(fewer), size, &error));
  SAYS("different reports");
  GIVES(GEODP_DAMAGED, geodp_estimator_add_halves(&estimator, halves[A], size, halves[B], size - 1, &error));
  OK(geodp_estimator_add_halves(&estimator, halves[B], size, halves[A], size, &error));
  const results found = estimate(&plan, &estimator, &options);
  NEAR(found.answers[1], 5, 0.1);
  NEAR(found.answers[2], 75, 0.1);
}

static void a_sum_refuses_what_does_not_belong_in_it(void) {
  const geodp_shares shares = share(tally_of(0, 5), sharing("one", NULL));
  const size_t size = geodp_share_sum_size(&plan), half_size = geodp_half_size(&plan);
  geodp_share_sum *sum = start_sum(A, "day"), moved = *sum, other;
  geodp_options lower = options, higher = options;
  uint64_t count;
  set(&lower, GEODP_OPTION_CONTRIBUTIONS, 2);
  set(&higher, GEODP_OPTION_CONTRIBUTIONS, 4);
  GIVES(GEODP_INVALID_HANDLE, add(&moved, A, shares));
  GIVES(GEODP_MISMATCH, add(sum, B, shares));
  GIVES(GEODP_MISMATCH, add(start_sum(A, "night"), A, shares));
  GIVES(GEODP_MISMATCH, add(sum, A, share(tally_of(0, 5), sharing("two", &keys))));
  GIVES(GEODP_DAMAGED, geodp_share_sum_add(sum, shares.a, shares.a_size - 1, &error));
  OK(geodp_share_sum_reports(sum, &count, &error));
  CHECK(count == 0);
  OK(geodp_share_sum_init(&other, &plan, &lower, A, "day", 3, allocate(size), size, &error));
  GIVES(GEODP_MISMATCH, add(&other, A, shares));

  GIVES(GEODP_INVALID_ARGUMENT, geodp_share_sum_init(&other, &plan, &options, 2, "day", 3, allocate(size), size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_share_sum_init(&other, &plan, &options, A, NULL, 0, allocate(size), size, &error));
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_share_sum_init(&other, &plan, &options, A, "day", 3, allocate(size), size - 1, &error));
  GIVES(GEODP_MISMATCH, try_half(sum, &higher, allocate(half_size), half_size));
  GIVES(GEODP_BUFFER_TOO_SMALL, try_half(sum, &options, allocate(half_size), half_size - 1));
  half_of(sum);
}

static void a_sealed_share_opens_for_its_own_key_and_period(void) {
  seed = 5;
  const geodp_shares plain = share(tally_of(1, 9), sharing("one", NULL));
  seed = 5;
  const geodp_shares sealed = share(tally_of(1, 9), sharing("one", &keys));
  geodp_share_label label, other;
  OK(geodp_share_describe(sealed.b, sealed.b_size, &label, &error));
  OK(geodp_share_describe(plain.a, plain.a_size, &other, &error));
  CHECK(label.is_sealed && label.server == B && label.contributions == 3 && !other.is_sealed && other.server == A);
  CHECK(label.tag_size == 3 && !memcmp(label.tag, "one", 3) && !memcmp(label.nonce, other.nonce, sizeof label.nonce));
  CHECK(geodp_share_length(sealed.a, GEODP_SHARE_START) == sealed.a_size);
  CHECK(!geodp_share_length(sealed.a, GEODP_SHARE_START - 1) && !geodp_share_length(whole, 99) && !geodp_share_length(NULL, 9));

  uint8_t *out = allocate(plain.a_size);
  OK(unseal(B, "day", sealed.b, sealed.b_size, out, plain.b_size));
  CHECK(!memcmp(out, plain.b, plain.b_size));
  OK(unseal(A, "day", sealed.a, sealed.a_size, out, plain.a_size));
  CHECK(!memcmp(out, plain.a, plain.a_size));
  GIVES(GEODP_BUFFER_TOO_SMALL, unseal(A, "day", sealed.a, sealed.a_size, out, plain.a_size - 1));
  GIVES(GEODP_MISMATCH, unseal(A, "night", sealed.a, sealed.a_size, out, plain.a_size));
  GIVES(GEODP_MISMATCH, unseal(B, "day", sealed.a, sealed.a_size, out, plain.a_size));
  CHECK(all_zero(out, plain.a_size));
}

static void wrong_keys_are_refused(void) {
  const size_t size = GEODP_KEY_BYTES;
  geodp_server_keys wrong;
  GIVES(GEODP_INVALID_ARGUMENT, geodp_server_keys_init(&wrong, public_keys[A], size, public_keys[A], size, &error));
  GIVES(GEODP_DAMAGED, geodp_server_keys_init(&wrong, public_keys[A], size - 1, public_keys[B], size, &error));
  GIVES(GEODP_DAMAGED, geodp_server_keys_init(&wrong, public_keys[A], size, secret_keys[B], size, &error));
  SAYS("secret key");
  // Keys that failed to start must not pass for none.
  const geodp_sharing how = sharing("one", &wrong);
  geodp_shares shares;
  GIVES(GEODP_INVALID_HANDLE, geodp_tally_share(tally_of(0, 1), &how, allocate(shares_size), shares_size, &shares, &error));
  uint8_t *key = allocate(size);
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_keys_make(NULL, NULL, key, size, allocate(size), size - 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_keys_make(NULL, NULL, key, size, key, size, &error));
}

static int32_t no_entropy(void *context, uint8_t *bytes, size_t size) { return (void)context, (void)bytes, (void)size, 1; }

static void a_device_makes_a_tallys_shares_after_any_refusal(void) {
  const geodp_server_keys *choices[] = {NULL, &keys};
  for (size_t choice = 0; choice < COUNT(choices); choice++) {
    const geodp_sharing how = sharing("one", choices[choice]);
    geodp_device *device = start_device(prepared, prepared_size);
    uint8_t *out = allocate(shares_size);
    geodp_shares shares;
    geodp_sharing wrong[] = {how, how, how, how, how, how};
    size_t size;
    wrong[0].period_size = 0;
    wrong[1].period = whole, wrong[1].period_size = GEODP_MAX_PERIOD + 1;
    wrong[2].tag_size = 0;
    wrong[3].tag = out;
    wrong[4].period = device_counts;
    wrong[5].entropy = no_entropy;
    for (size_t i = 0; i < COUNT(wrong); i++)
      GIVES(i == 5 ? GEODP_ENTROPY : GEODP_INVALID_ARGUMENT, geodp_device_share(device, &wrong[i], out, shares_size, &shares, &error));
    CHECK(all_zero(out, shares_size));
    GIVES(GEODP_INVALID_ARGUMENT, geodp_device_share(device, NULL, out, shares_size, &shares, &error));
    GIVES(GEODP_INVALID_ARGUMENT, geodp_device_share(device, &how, out, shares_size, NULL, &error));
    GIVES(GEODP_INVALID_ARGUMENT, geodp_device_share(device, &how, prepared, shares_size, &shares, &error));
    GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_share(device, &how, out, shares_size - 1, &shares, &error));
    GIVES(GEODP_DAMAGED, geodp_device_measure(device, NULL, 0, NULL, NULL, out, shares_size, &size, &error));
    SAYS("--for-shares");

    seed = 9;
    OK(geodp_device_share(device, &how, out, shares_size, &shares, &error));
    CHECK(all_zero(device_counts, geodp_device_tally_size(prepared, prepared_size)));
    seed = 9;
    CHECK(are_equal(shares, share(tally_of(0, 2), how)));
    GIVES(GEODP_INVALID_ARGUMENT, geodp_device_share(device, &how, out, shares_size, &shares, &error));
  }
}

static void a_plan_with_a_budget_does_not_share(void) {
  uint8_t *budgeted = allocate(sizeof prepared);
  const size_t size = read_stored("laplace.quarterly", budgeted, sizeof prepared);
  const geodp_sharing how = sharing("one", NULL);
  geodp_shares shares;
  CHECK(!geodp_device_shares_size(budgeted, size) && !geodp_device_shares_size(NULL, 0) && !geodp_shares_size(NULL));
  GIVES(GEODP_INVALID_ARGUMENT,
        geodp_device_share(start_device(budgeted, size), &how, allocate(shares_size), shares_size, &shares, &error));
  SAYS("with a budget");
}

static void a_journal_keeps_both_shares_until_it_is_cleared(void) {
  geodp_flash *flash = blank_flash();
  geodp_device *device = start_device(prepared, prepared_size);
  const geodp_sharing how = sharing("one", &keys);
  uint8_t *out = allocate(shares_size), *again = allocate(shares_size);
  geodp_journal journal;
  geodp_journal_state state;
  geodp_shares shares;
  OK(geodp_journal_create(&journal, flash, device, &error));
  OK(geodp_device_store_shares(device, &journal, &how, out, shares_size, &shares, &error));

  OK(geodp_journal_open(&journal, flash, &error));
  device = start_device(prepared, prepared_size);
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_store_shares(device, &journal, &how, again, shares_size, &shares, &error));
  SAYS("send those bytes");
  OK(geodp_journal_describe(&journal, &state, &error));
  CHECK(state.stored == GEODP_STORED_SHARES && state.reports == 1 && state.size == shares.a_size + shares.b_size);
  OK(geodp_journal_read(&journal, 0, again, state.size, &error));
  CHECK(!memcmp(out, again, state.size));

  OK(geodp_journal_clear(&journal, &error));
  ((chip *)flash->context)->is_broken = 1;
  GIVES(GEODP_STORAGE, geodp_device_store_shares(device, &journal, &how, again, shares_size, &shares, &error));
  CHECK(all_zero(again, shares_size));
}

static void a_page_that_is_too_small_keeps_the_counts(void) {
  geodp_flash *flash = blank_flash();
  geodp_device *device = start_device(prepared, prepared_size);
  const geodp_sharing how = sharing("one", NULL);
  uint8_t *out = allocate(shares_size);
  geodp_journal journal;
  geodp_shares shares;
  flash->page_size = 256;
  OK(geodp_journal_create(&journal, flash, device, &error));
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_store_shares(device, &journal, &how, out, shares_size, &shares, &error));
  OK(geodp_device_share(device, &how, out, shares_size, &shares, &error));
}

int main(void) {
  prepared_size = read_stored("laplace.for-shares", prepared, sizeof prepared);
  OK(geodp_plan_open(&plan, whole, read_stored("laplace.plan", whole, sizeof whole), &error));
  shares_size = geodp_shares_size(&plan);
  CHECK(shares_size == geodp_device_shares_size(prepared, prepared_size));
  options = choose(GEODP_METHOD_AUTO, 0, 0, 1e9);
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 3);
  set(&options, GEODP_OPTION_CONTRIBUTIONS_ENFORCED, 1);
  for (int32_t server = A; server <= B; server++)
    OK(geodp_keys_make(NULL, NULL, secret_keys[server], GEODP_KEY_BYTES, public_keys[server], GEODP_KEY_BYTES, &error));
  OK(geodp_server_keys_init(&keys, public_keys[A], GEODP_KEY_BYTES, public_keys[B], GEODP_KEY_BYTES, &error));
  RUN(two_servers_give_the_sum_of_their_reports);
  RUN(a_sum_refuses_what_does_not_belong_in_it);
  RUN(a_sealed_share_opens_for_its_own_key_and_period);
  RUN(wrong_keys_are_refused);
  RUN(a_device_makes_a_tallys_shares_after_any_refusal);
  RUN(a_plan_with_a_budget_does_not_share);
  RUN(a_journal_keeps_both_shares_until_it_is_cleared);
  RUN(a_page_that_is_too_small_keeps_the_counts);
  return 0;
}
