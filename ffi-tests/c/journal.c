// Journals, for a stored prepared plan whose reports each cost a quarter of rho = 4e6, and for checked plans.
#include "stored.h"

static uint8_t prepared[1 << 13];
static size_t prepared_size, tally_size, measure_size, frame_size;
static geodp_device device;
static geodp_journal journal;
static uint8_t *counts, *frame;

static void start_device(void) {
  counts = allocate(tally_size);
  frame = allocate(measure_size);
  OK(geodp_device_init(&device, prepared, prepared_size, counts, tally_size, &error));
}

static geodp_flash *provision(void) {
  geodp_flash *flash = blank_flash();
  start_device();
  OK(geodp_journal_create(&journal, flash, &device, &error));
  return flash;
}

static int32_t spend_into(void *memory, size_t size) {
  return geodp_device_spend(&device, &journal, "a-1", 3, test_entropy, &seed, memory, size, &frame_size, &error);
}

static int32_t spend(void) { return spend_into(frame, measure_size); }

static geodp_journal_state described(void) {
  geodp_journal_state state;
  OK(geodp_journal_describe(&journal, &state, &error));
  return state;
}

static int holds(const uint8_t *bytes, size_t size) {
  uint8_t *copy = allocate(size);
  OK(geodp_journal_read(&journal, 0, copy, size, &error));
  return described().size == size && !memcmp(copy, bytes, size);
}

static void a_device_pays_for_four_reports_across_resets_and_no_more(void) {
  const geodp_flash *flash = provision();
  const uint8_t *saved;
  size_t size;
  uint64_t left;
  for (uint32_t report = 0; report < 4; report++) {
    OK(geodp_device_reports_left(&device, &journal, &left, &error));
    CHECK(left == 4 - report && described().reports == report && described().stored == GEODP_STORED_NOTHING);
    OK(geodp_device_save(&device, &saved, &size, &error));
    OK(geodp_journal_store_tally(&journal, saved, size, &error));
    CHECK(described().stored == GEODP_STORED_TALLY && holds(saved, size));
    GIVES(GEODP_INVALID_ARGUMENT, geodp_device_measure(&device, "", 0, NULL, NULL, frame, measure_size, &size, &error));
    OK(spend());
    OK(geodp_journal_open(&journal, flash, &error));
    CHECK(described().stored == GEODP_STORED_REPORT && holds(frame, frame_size));
    NEAR((double)described().spent / GEODP_TOTAL_UNITS, (report + 1) / 4.0, 1e-9);
    OK(geodp_journal_clear(&journal, &error));
    start_device();
  }
  GIVES(GEODP_EXHAUSTED, spend());
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_create(&journal, flash, &device, &error));
  SAYS("not blank");
}

static void a_checked_plan_takes_shares_of_a_total(void) {
  const geodp_options total = choose(GEODP_METHOD_GAUSSIAN, 1, 1e-6, 0);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 4), &total);
  const size_t size = geodp_measurement_size(plan), scratch_size = geodp_measure_size(plan);
  uint8_t *out = allocate(size), *scratch = allocate(scratch_size);
  geodp_options half = total;
  OK(geodp_options_take_share(&half, plan, GEODP_PROTECT_PERSON, 1, 2, &error));
  NEAR(predicted(plan, &half, GEODP_FACT_MAX_VARIANCE) / predicted(plan, &total, GEODP_FACT_MAX_VARIANCE), 2, 1e-4);
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_create_with_total(&journal, blank_flash(), &total, 2, &error));
  OK(geodp_journal_create_with_total(&journal, blank_flash(), &total, GEODP_PROTECT_PERSON, &error));

  geodp_tally *tally = make_tally(plan, &half, NULL, 0);
  GIVES(GEODP_INVALID_BUDGET, geodp_spend(tally, &journal, &half, out, size, scratch, scratch_size, &error));
  SAYS("protects people");
  set(&half, GEODP_OPTION_CONTRIBUTIONS, 2);
  tally = make_tally(plan, &half, NULL, 0);
  GIVES(GEODP_INVALID_ARGUMENT, geodp_spend(tally, &journal, &half, &journal, size, scratch, scratch_size, &error));
  OK(geodp_spend(tally, &journal, &half, out, size, scratch, scratch_size, &error));
  CHECK(holds(out, size));
  make_estimator(plan, out);

  geodp_facts whole, spent, left;
  OK(geodp_journal_budgets(&journal, &whole, &spent, &left, &error));
  CHECK(geodp_fact(&whole, GEODP_FACT_EPSILON) == 1 && geodp_fact(&whole, GEODP_FACT_PROTECT) == GEODP_PROTECT_PERSON);
  NEAR(geodp_fact(&spent, GEODP_FACT_EPSILON), 0.69, 0.01);
  NEAR(geodp_fact(&left, GEODP_FACT_EPSILON), 0.69, 0.01);
  tally = make_tally(plan, &half, NULL, 0);
  OK(geodp_spend(tally, &journal, &half, out, size, scratch, scratch_size, &error));
  tally = make_tally(plan, &half, NULL, 0);
  GIVES(GEODP_EXHAUSTED, geodp_spend(tally, &journal, &half, out, size, scratch, scratch_size, &error));
  OK(geodp_journal_budgets(&journal, NULL, &spent, NULL, &error));
  NEAR(geodp_fact(&spent, GEODP_FACT_EPSILON), 1, 1e-6);
}

static void budgets_convert_and_split(void) {
  const geodp_options unit = unit_gaussian(), total = choose(GEODP_METHOD_GAUSSIAN, 1, 1e-6, 0);
  geodp_options day = total;
  double value;
  OK(geodp_options_to_epsilon(&unit, 1e-6, GEODP_FAMILY_GAUSSIAN, &value, &error));
  NEAR(value, 4.887, 1e-3);
  OK(geodp_options_to_epsilon(&unit, 0, GEODP_FAMILY_PURE, &value, &error));
  NEAR(value, 1, 1e-12);
  OK(geodp_options_to_rho(&total, GEODP_FAMILY_ANY, &value, &error));
  NEAR(value, 0.02436, 1e-5);
  GIVES(GEODP_INVALID_ARGUMENT, geodp_options_to_rho(&total, 3, &value, &error));
  OK(geodp_options_tight_split(&day, 365, GEODP_FAMILY_GAUSSIAN, &error));
  OK(geodp_options_to_rho(&day, GEODP_FAMILY_GAUSSIAN, &value, &error));
  NEAR(sqrt(0.5 / value), 80.712, 0.01);

  // A split that is refused leaves no budget to spend.
  geodp_options refused[] = {total, total, unit, total};
  GIVES(GEODP_INVALID_BUDGET, geodp_options_tight_split(&refused[0], 0, GEODP_FAMILY_ANY, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_options_tight_split(&refused[1], 2, -1, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_options_take_share(&refused[2], NULL, GEODP_PROTECT_ROW, 1, 2, &error));
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 4), &total);
  GIVES(GEODP_INVALID_BUDGET, geodp_options_take_share(&refused[3], plan, GEODP_PROTECT_ROW, 3, 2, &error));
  for (size_t i = 0; i < COUNT(refused); i++)
    GIVES(GEODP_INVALID_ARGUMENT, geodp_options_to_rho(&refused[i], GEODP_FAMILY_ANY, &value, &error));
}

static int reentries;

static void use_the_handles_again(void) {
  const int32_t reading = 0;
  reentries++;
  GIVES(GEODP_INVALID_HANDLE, geodp_journal_clear(&journal, NULL));
  GIVES(GEODP_INVALID_HANDLE, geodp_device_add(&device, &reading, 1, NULL));
}

static void a_callback_cannot_use_the_handles_of_its_call(void) {
  ((chip *)provision()->context)->meanwhile = use_the_handles_again;
  OK(spend());
  CHECK(reentries > 0 && holds(frame, frame_size));
}

static void failed_flash_is_a_status_until_the_journal_is_opened_again(void) {
  const geodp_flash *flash = provision();
  ((chip *)flash->context)->is_broken = 1;
  GIVES(GEODP_STORAGE, spend());
  ((chip *)flash->context)->is_broken = 0;
  GIVES(GEODP_STORAGE, spend());
  OK(geodp_journal_open(&journal, flash, &error));
  OK(spend());
}

static void misuse_gives_statuses_and_charges_nothing(void) {
  geodp_flash *flash = provision(), partial = *flash;
  geodp_journal moved = journal, other;
  uint8_t byte;
  GIVES(GEODP_INVALID_HANDLE, geodp_journal_clear(&moved, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_journal_clear(NULL, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_journal_clear((geodp_journal *)&device, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_describe(&journal, NULL, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_reports_left(&device, &journal, NULL, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_store_tally(&journal, NULL, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_store_tally(&journal, &journal, sizeof journal, &error));
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_journal_store_tally(&journal, prepared, PAGE_BYTES, &error));
  OK(geodp_journal_store_tally(&journal, prepared, PAGE_BYTES - GEODP_JOURNAL_OVERHEAD, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_read(&journal, (size_t)-1, &byte, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_read(&journal, 0, flash, 1, &error));
  SAYS("overlap");
  void *const in_use[] = {counts, prepared, flash, &device, &journal};
  for (size_t i = 0; i < COUNT(in_use); i++) {
    GIVES(GEODP_INVALID_ARGUMENT, spend_into(in_use[i], 24));
    SAYS("overlap");
  }
  GIVES(GEODP_BUFFER_TOO_SMALL, spend_into(frame, measure_size - 1));
  CHECK(described().spent == 0);

  partial.erase = NULL;
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_open(&other, &partial, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_journal_open(&other, NULL, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_journal_create(&other, blank_flash(), NULL, &error));
  GIVES(GEODP_DAMAGED, geodp_journal_open(&journal, blank_flash(), &error));
  GIVES(GEODP_INVALID_HANDLE, spend());
}

int main(void) {
  prepared_size = read_stored("laplace.quarterly", prepared, sizeof prepared);
  tally_size = geodp_device_tally_size(prepared, prepared_size);
  measure_size = geodp_device_measure_size(prepared, prepared_size);
  RUN(a_device_pays_for_four_reports_across_resets_and_no_more);
  RUN(a_checked_plan_takes_shares_of_a_total);
  RUN(budgets_convert_and_split);
  RUN(a_callback_cannot_use_the_handles_of_its_call);
  RUN(failed_flash_is_a_status_until_the_journal_is_opened_again);
  RUN(misuse_gives_statuses_and_charges_nothing);
  return 0;
}
