// The mistakes that C makes easy give a status and a message, and lose nothing.
#include "check.h"

static const uint64_t counts[] = {3, 1, 4, 1};
static const uint32_t bin = 2;

static void handles_must_be_initialised_in_place_and_of_the_right_kind(void) {
  const geodp_options options = unit_gaussian();
  geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 4), &options);
  geodp_tally *tally = make_tally(plan, &options, counts, 4), other;
  GIVES(GEODP_INVALID_HANDLE, geodp_tally_add(NULL, &bin, 1, 1, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_tally_add((geodp_tally *)plan, &bin, 1, 1, &error));
  SAYS("geodp_tally_init");
  for (int fill = 0; fill < 256; fill += 85) {
    memset(&other, fill, sizeof other);
    GIVES(GEODP_INVALID_HANDLE, geodp_tally_add(&other, &bin, 1, 1, NULL));
    geodp_tally_wipe(&other);
  }
  other = *tally;
  GIVES(GEODP_INVALID_HANDLE, geodp_tally_add(&other, &bin, 1, 1, &error));
  CHECK(geodp_tally_size(NULL) == 0 && geodp_estimator_size((const geodp_plan *)&options) == 0);
  CHECK(isnan(geodp_fact(NULL, GEODP_FACT_RANK)));
  geodp_options_init(NULL);
  geodp_tally_wipe(NULL);
  OK(geodp_tally_add(tally, &bin, 1, 1, &error));
  CHECK(error.status == GEODP_OK && error.message[0] == 0 && error.row == -1);

  GIVES(GEODP_DAMAGED, geodp_plan_open(plan, "not a plan", 10, &error));
  CHECK(error.status == GEODP_DAMAGED && geodp_tally_size(plan) == 0);
}

static void arrays_must_exist_and_not_overlap(void) {
  const geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 4), &options);
  const size_t size = geodp_tally_size(plan) + geodp_measurement_size(plan);
  uint8_t *memory = allocate(size), *other = allocate(size), *third = allocate(size);
  geodp_tally tally;
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_init(&tally, plan, &options, NULL, size, &error));
  OK(geodp_tally_init(&tally, plan, &options, memory, size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_add_counts(&tally, NULL, 4, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_add_counts(&tally, counts, (size_t)-1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_add_counts(&tally, counts, 3, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_add_counts(&tally, (const void *)(other + 1), 4, &error));
  SAYS("aligned");
  GIVES(GEODP_INVALID_ARGUMENT, geodp_measure(&tally, &options, other, size, other, size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_measure(&tally, &options, memory, size, other, size, &error));
  SAYS("overlap");
  GIVES(GEODP_INVALID_ARGUMENT, geodp_estimate_size(plan, &options, NULL, &error));

  const uint8_t *saved;
  size_t saved_size;
  OK(geodp_tally_save(&tally, &saved, &saved_size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_merge(&tally, saved, saved_size, GEODP_PEOPLE_DISJOINT, &error));
  memcpy(other, saved, saved_size);
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_merge(&tally, other, saved_size, 7, &error));
  OK(geodp_measure(&tally, &options, other, size, third, size, &error));
}

static void a_budget_has_no_default(void) {
  const geodp_workload *workload = named(GEODP_FACTOR_PREFIX, 4);
  const geodp_options wrong[] = {choose(0, 0, 0, 0), choose(0, 0, 1e-6, 0), choose(0, 1, 0, 0.5)};
  uint64_t memory, scratch;
  for (size_t i = 0; i < COUNT(wrong); i++) {
    GIVES(GEODP_INVALID_BUDGET, geodp_plan_make_size(workload, &wrong[i], &memory, &scratch, &error));
    SAYS("set a budget");
  }
}

static void an_ignored_refusal_cannot_weaken_the_guarantee(void) {
  geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 4), &options);
  geodp_tally *tally = make_tally(plan, &options, counts, 4);
  uint8_t *out = allocate(geodp_measurement_size(plan));

  GIVES(GEODP_INVALID_ARGUMENT, geodp_options_set_real(&options, GEODP_OPTION_CONTRIBUTIONS, 5, &error));
  GIVES(GEODP_INVALID_ARGUMENT, try_measure(plan, tally, &options, out));
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 5);
  GIVES(GEODP_MISMATCH, try_measure(plan, tally, &options, out));
  SAYS("before starting");

  options = unit_gaussian();
  GIVES(GEODP_INVALID_BUDGET, geodp_options_split_budget(&options, 0, &error));
  GIVES(GEODP_INVALID_ARGUMENT, try_measure(plan, tally, &options, out));

  options = unit_gaussian();
  GIVES(GEODP_INVALID_ARGUMENT, geodp_options_set_integer(&options, GEODP_OPTION_METHOD, 99, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_options_set_bytes(&options, GEODP_OPTION_TAG, out, GEODP_MAX_TAG + 1, &error));
  set(&options, GEODP_OPTION_METHOD, GEODP_METHOD_AUTO);
  OK(geodp_options_set_bytes(&options, GEODP_OPTION_TAG, NULL, 0, &error));
  GIVES(GEODP_UNSUPPORTED, geodp_options_set_integer(&options, 9999, 1, &error));
  GIVES(GEODP_UNSUPPORTED, geodp_options_set_integer(&options, -1, 1, &error));
  OK(try_measure(plan, tally, &options, out));
}

static void a_workload_is_finished_before_use(void) {
  const uint32_t sizes[] = {4, 2};
  const geodp_factor wrong_kind = {.kind = GEODP_FACTOR_TREE}, wrong_axis = {.kind = GEODP_FACTOR_PREFIX, .axis = 2};
  const geodp_factor no_entries = {GEODP_FACTOR_MATRIX, 0, NULL, 1, 4}, right = {.kind = GEODP_FACTOR_RANGES};
  geodp_workload *workload = start_workload(sizes, 2, 200);
  geodp_facts facts;
  GIVES(GEODP_INVALID_ARGUMENT, geodp_workload_add(workload, &wrong_kind, 1, &error));
  GIVES(GEODP_INVALID_WORKLOAD, geodp_workload_add(workload, &wrong_axis, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_workload_add(workload, &no_entries, 1, &error));
  GIVES(GEODP_INVALID_WORKLOAD, geodp_workload_add_marginals(workload, 3, 1, &error));
  OK(geodp_workload_add(workload, &right, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_workload_describe(workload, &facts, &error));
  OK(geodp_workload_finish(workload, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_workload_add(workload, &right, 1, &error));
  OK(geodp_workload_describe(workload, &facts, &error));
  CHECK(geodp_fact(&facts, GEODP_FACT_QUERIES) == 10 && geodp_fact(&facts, GEODP_FACT_CELLS) == 8);
}

static void a_bad_record_is_named_and_none_is_counted(void) {
  const geodp_options options = choose(GEODP_METHOD_GAUSSIAN, 0, 0, 1e4);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_TOTAL, 4), &options);
  geodp_tally *tally = make_tally(plan, &options, NULL, 0);
  const uint32_t records[] = {0, 3, 4, 1};
  GIVES(GEODP_INVALID_ARGUMENT, geodp_tally_add_records(tally, records, 4, &error));
  CHECK(error.row == 2 && error.column == 0);
  NEAR(estimate(plan, make_estimator(plan, measure(plan, tally, &options)), &options).answers[0], 0, 0.1);
}

static void damaged_or_foreign_bytes_are_refused(void) {
  const geodp_options options = unit_gaussian();
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 4), &options);
  const geodp_plan *other = make_plan(named(GEODP_FACTOR_RANGES, 4), &options);
  const uint8_t *bytes;
  size_t size;
  OK(geodp_plan_bytes(plan, &bytes, &size, &error));
  uint8_t *copy = memcpy(allocate(size), bytes, size);
  geodp_plan opened;
  for (size_t i = 0; i < size; i += 7) {
    CHECK(geodp_plan_open(&opened, copy, i, NULL) != GEODP_OK);
    copy[i] ^= 1;
    CHECK(geodp_plan_open_for_measuring(&opened, copy, size, NULL) != GEODP_OK);
    copy[i] ^= 1;
  }
  OK(geodp_plan_open(&opened, copy, size, &error));

  geodp_tally *tally = make_tally(other, &options, counts, 4);
  OK(geodp_tally_save(tally, &bytes, &size, &error));
  GIVES(GEODP_MISMATCH, geodp_tally_merge(make_tally(plan, &options, NULL, 0), bytes, size, 0, &error));
  geodp_estimator *estimator = make_estimator(plan, measure(plan, make_tally(plan, &options, NULL, 0), &options));
  GIVES(GEODP_MISMATCH,
        geodp_estimator_add(estimator, measure(other, tally, &options), geodp_measurement_size(other), &error));
}

static void every_status_has_its_own_message(void) {
  const char *unknown = geodp_status_message(-1);
  for (int32_t status = GEODP_OK; status <= GEODP_STORAGE + 1; status++) {
    const int named_status = status <= GEODP_NUMERICAL || (status >= GEODP_INVALID_HANDLE && status <= GEODP_STORAGE);
    CHECK((strcmp(geodp_status_message(status), unknown) != 0) == named_status);
  }
}

int main(void) {
  RUN(handles_must_be_initialised_in_place_and_of_the_right_kind);
  RUN(arrays_must_exist_and_not_overlap);
  RUN(a_budget_has_no_default);
  RUN(an_ignored_refusal_cannot_weaken_the_guarantee);
  RUN(a_workload_is_finished_before_use);
  RUN(a_bad_record_is_named_and_none_is_counted);
  RUN(damaged_or_foreign_bytes_are_refused);
  RUN(every_status_has_its_own_message);
  return 0;
}
