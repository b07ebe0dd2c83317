// Streams from checked plans, and from a stored prepared one: a window of 3 over 8 steps of a histogram with two bins. It
// costs half of rho = 2e6, for one person's first three events that are 2 steps apart.
#include "stored.h"

static uint8_t prepared[1 << 10], whole[1 << 12];
static size_t prepared_size, state_size, step_size, output_size;

static geodp_stream *start(const geodp_plan *plan, const geodp_options *options) {
  geodp_stream *stream = allocate(sizeof *stream);
  OK(geodp_stream_start(stream, plan, options, allocate(geodp_stream_size(plan)), geodp_stream_size(plan), &error));
  return stream;
}

static int32_t step(geodp_stream *stream, const geodp_plan *plan, geodp_tally *tally, const geodp_options *options) {
  const uint64_t size = geodp_stream_step_size(plan);
  return geodp_stream_step(stream, tally, options, allocate(size), size, &error);
}

static uint8_t *output(geodp_stream *stream, const geodp_plan *plan, const geodp_options *options) {
  uint8_t *measurement = allocate(geodp_measurement_size(plan));
  OK(geodp_stream_output(stream, options, measurement, geodp_measurement_size(plan), &error));
  return measurement;
}

static int32_t resume(geodp_stream *into, geodp_stream *from, const geodp_plan *plan, const geodp_options *options) {
  const uint8_t *saved;
  size_t size;
  OK(geodp_stream_save(from, &saved, &size, &error));
  return geodp_stream_resume(into, plan, options, memcpy(allocate(size), saved, size), size, &error);
}

static void a_window_is_answered_at_each_step_across_saves(void) {
  geodp_options options = choose(GEODP_METHOD_AUTO, 0, 0, 1e6);
  set(&options, GEODP_OPTION_STEPS, 5);
  set(&options, GEODP_OPTION_WINDOW, 2);
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 2);
  set(&options, GEODP_OPTION_MIN_GAP, 3);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 2), &options);
  CHECK(predicted(plan, &options, GEODP_FACT_STEPS) == 5 && predicted(plan, &options, GEODP_FACT_WINDOW) == 2);
  geodp_stream *stream = start(plan, &options);
  geodp_facts facts;
  double first_error = 0, sum = 0, ratio;
  for (uint64_t number = 1; number <= 5; number++) {
    const uint64_t counts[2] = {number, 10};
    OK(step(stream, plan, make_tally(plan, &options, counts, 2), &options));
    geodp_stream *next = allocate(sizeof *next);
    OK(resume(next, stream, plan, number % 2 ? &options : NULL));
    const uint8_t *measurement = output(next, plan, &options);
    CHECK(!memcmp(measurement, output(stream, plan, &options), geodp_measurement_size(plan)));
    geodp_stream_wipe(stream);
    stream = next;

    OK(geodp_measurement_describe(measurement, geodp_measurement_size(plan), &facts, NULL, NULL, NULL, &error));
    CHECK(geodp_fact(&facts, GEODP_FACT_STEP) == number && geodp_fact(&facts, GEODP_FACT_MIN_GAP) == 3);
    const results found = estimate(plan, make_estimator(plan, measurement), &options);
    NEAR(found.answers[1], number == 1 ? 11 : 2 * number + 19, 0.1);
    if (number == 1) first_error = found.std_errors[0];
    OK(geodp_plan_variance_at(plan, (uint32_t)number, &ratio, &error));
    NEAR(found.std_errors[0] / first_error, sqrt(ratio), 1e-9);
    sum += geodp_fact(&found.facts, GEODP_FACT_TOTAL_VARIANCE);
  }
  NEAR(sum / predicted(plan, &options, GEODP_FACT_TOTAL_VARIANCE), 1, 1e-6);
  OK(geodp_stream_describe(stream, &facts, &error));
  CHECK(geodp_fact(&facts, GEODP_FACT_STEP) == 5 && geodp_fact(&facts, GEODP_FACT_RHO) == 1e6);
  GIVES(GEODP_EXHAUSTED, step(stream, plan, make_tally(plan, &options, NULL, 0), &options));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_plan_variance_at(plan, 6, &ratio, &error));
}

static void a_gap_lowers_the_error_that_is_stated_and_simulated(void) {
  geodp_options options = unit_gaussian();
  set(&options, GEODP_OPTION_STEPS, 16);
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 4);
  const geodp_options bunched = options;
  set(&options, GEODP_OPTION_MIN_GAP, 4);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_IDENTITY, 1), &options);
  const double stated = predicted(plan, &options, GEODP_FACT_TOTAL_VARIANCE);

  const uint8_t *saved;
  size_t size;
  uint64_t scratch;
  geodp_facts facts;
  OK(geodp_tally_save(make_tally(plan, &options, NULL, 0), &saved, &size, &error));
  OK(geodp_simulate_size(plan, &options, &scratch, &error));
  OK(geodp_simulate(plan, &options, saved, size, 300, 1, NULL, 0, &facts, allocate(scratch), scratch, &error));
  const double seen = geodp_fact(&facts, GEODP_FACT_MEAN_TOTAL_SQUARED_ERROR);
  const double slack = 4 * geodp_fact(&facts, GEODP_FACT_STANDARD_ERROR);
  NEAR(seen, stated, slack);
  CHECK(predicted(plan, &bunched, GEODP_FACT_TOTAL_VARIANCE) > seen + slack);
}

static void other_terms_plans_and_handles_are_refused(void) {
  geodp_options options = unit_gaussian();
  const geodp_plan *single = make_plan(named(GEODP_FACTOR_PREFIX, 2), &options);
  geodp_stream other;
  uint8_t out[512];
  double ratio;
  CHECK(geodp_stream_size(single) == 0 && isnan(predicted(single, &options, GEODP_FACT_STEPS)));
  GIVES(GEODP_UNSUPPORTED, geodp_stream_start(&other, single, &options, out, sizeof out, &error));
  GIVES(GEODP_UNSUPPORTED, geodp_plan_variance_at(single, 1, &ratio, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_options_set_integer(&options, GEODP_OPTION_STEPS, 0, &error));
  set(&options, GEODP_OPTION_STEPS, 4);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_PREFIX, 2), &options);
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_stream_start(&other, plan, &options, out, geodp_stream_size(plan) - 1, &error));

  geodp_stream *stream = start(plan, &options), moved = *stream;
  geodp_tally *tally = make_tally(plan, &options, NULL, 0);
  const geodp_options larger = choose(GEODP_METHOD_GAUSSIAN, 0, 0, 1);
  GIVES(GEODP_MISMATCH, resume(&other, stream, plan, &larger));
  GIVES(GEODP_MISMATCH, resume(&other, stream, make_plan(named(GEODP_FACTOR_PREFIX, 3), &options), NULL));
  GIVES(GEODP_INVALID_HANDLE, step(&other, plan, tally, &options));
  GIVES(GEODP_INVALID_HANDLE, step(&moved, plan, tally, &options));
  GIVES(GEODP_MISMATCH, step(stream, plan, make_tally(single, &options, NULL, 0), &options));
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_stream_step(stream, tally, &options, out, geodp_stream_step_size(plan) - 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_stream_output(stream, &options, out, sizeof out, &error));
  GIVES(GEODP_UNSUPPORTED, try_measure(plan, tally, &options, out));
  OK(step(stream, plan, tally, &options));
  GIVES(GEODP_INVALID_ARGUMENT, step(stream, plan, tally, &options));
}

static void a_journal_charges_a_checked_stream_once(void) {
  geodp_options options = unit_gaussian();
  geodp_journal journal;
  geodp_journal_state state;
  OK(geodp_journal_create_with_total(&journal, blank_flash(), &options, GEODP_PROTECT_ROW, &error));
  set(&options, GEODP_OPTION_STEPS, 4);
  const geodp_plan *plan = make_plan(named(GEODP_FACTOR_IDENTITY, 1), &options);
  OK(geodp_options_take_share(&options, plan, GEODP_PROTECT_ROW, 2, 3, &error));
  geodp_stream *stream = start(plan, &options), resumed;
  OK(geodp_stream_store(stream, &journal, &error));
  OK(step(stream, plan, make_tally(plan, &options, NULL, 0), &options));
  OK(geodp_stream_store(stream, &journal, &error));

  OK(geodp_journal_describe(&journal, &state, &error));
  CHECK(state.stored == GEODP_STORED_STREAM && state.size == geodp_stream_size(plan));
  NEAR((double)state.spent / GEODP_TOTAL_UNITS, 2.0 / 3, 1e-9);
  uint8_t *memory = allocate(state.size);
  OK(geodp_journal_read(&journal, 0, memory, state.size, &error));
  OK(geodp_stream_resume(&resumed, plan, &options, memory, state.size, &error));
  OK(step(&resumed, plan, make_tally(plan, &options, NULL, 0), &options));
  OK(geodp_stream_store(&resumed, &journal, &error));
  GIVES(GEODP_MISMATCH, geodp_stream_store(stream, &journal, &error));
  OK(geodp_journal_clear(&journal, &error));
  GIVES(GEODP_EXHAUSTED, geodp_stream_store(start(plan, &options), &journal, &error));
  geodp_stream_wipe(&resumed);
  CHECK(all_zero(memory, state.size));
}

static geodp_device_stream device;
static geodp_journal journal;
static uint8_t *state;

static int32_t open_device(void) {
  return geodp_device_stream_open(&device, &journal, prepared, prepared_size, state, state_size, &error);
}

static geodp_flash *provision(void) {
  geodp_flash *flash = blank_flash();
  state = allocate(state_size);
  OK(geodp_journal_create_for_stream(&journal, flash, prepared, prepared_size, &error));
  OK(open_device());
  return flash;
}

static int32_t step_device(uint32_t number, geodp_entropy_fn entropy) {
  return geodp_device_stream_step(&device, number, entropy, &seed, allocate(step_size), step_size, &error);
}

static void a_prepared_stream_gives_the_checked_ones_outputs_through_a_journal(void) {
  const geodp_flash *flash = provision();
  geodp_plan plan;
  OK(geodp_plan_open(&plan, whole, read_stored("window.stream-plan", whole, sizeof whole), &error));
  geodp_options options = choose(GEODP_METHOD_AUTO, 0, 0, 2e6);
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 3);
  set(&options, GEODP_OPTION_CONTRIBUTIONS_ENFORCED, 1);
  set(&options, GEODP_OPTION_MIN_GAP, 2);
  set(&options, GEODP_OPTION_TIMING_SAFE, 1);
  OK(geodp_options_set_bytes(&options, GEODP_OPTION_TAG, "a-1", 3, &error));
  OK(geodp_options_take_share(&options, &plan, GEODP_PROTECT_PERSON, 1, 2, &error));
  geodp_stream *checked = start(&plan, &options);

  geodp_options in_step = options;
  set(&in_step, GEODP_OPTION_CONTRIBUTIONS, 1);
  GIVES(GEODP_MISMATCH, step(checked, &plan, make_tally(&plan, &options, NULL, 0), &options));

  const int32_t reading = 1;
  const int64_t in_window[] = {1, 1, 2, 1, 2, 1, 1, 0};
  uint8_t *out = allocate(output_size);
  geodp_shown shown;
  for (uint32_t number = 1, taken; number <= 8; number++) {
    for (int i = 0; i < 2; i++) OK(geodp_device_stream_add(&device, &reading, 1, &error));
    seed = number;
    OK(step_device(number, test_entropy));
    GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_total(&device, 1, &shown, &error));
    SAYS("store");
    OK(geodp_device_stream_store(&device, &journal, &error));
    geodp_device_stream_wipe(&device);
    CHECK(all_zero(state, state_size));
    OK(geodp_journal_open(&journal, flash, &error));
    OK(open_device());
    OK(step_device(number, NULL));
    OK(geodp_device_stream_steps_taken(&device, &taken, &error));
    OK(geodp_device_stream_total(&device, 1, &shown, &error));
    CHECK(taken == number && shown.total == in_window[number - 1] && shown.margin == 1);

    const uint64_t kept[2] = {0, number % 2 && number <= 5};
    seed = number;
    OK(step(checked, &plan, make_tally(&plan, &in_step, kept, 2), &options));
    OK(geodp_device_stream_output(&device, "a-1", 3, out, output_size, &error));
    CHECK(output_size == geodp_measurement_size(&plan) && !memcmp(out, output(checked, &plan, &options), output_size));
  }
  GIVES(GEODP_EXHAUSTED, step_device(9, NULL));
}

static int32_t meddling_entropy(void *context, uint8_t *bytes, size_t size) {
  const int32_t reading = 0;
  CHECK(geodp_device_stream_add(&device, &reading, 1, NULL) == GEODP_INVALID_HANDLE);
  return test_entropy(context, bytes, size);
}

static void misuse_of_a_prepared_stream_gives_statuses(void) {
  provision();
  const int32_t reading = 0;
  const uint8_t *saved;
  uint8_t *out = allocate(output_size);
  size_t size;
  geodp_device_stream moved = device;
  geodp_device single;
  GIVES(GEODP_INVALID_HANDLE, geodp_device_stream_add(&moved, &reading, 1, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_device_stream_store(&device, NULL, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_add(&device, (const int32_t *)state, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_step(&device, 1, NULL, NULL, state, state_size, &error));
  SAYS("overlap");
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_stream_step(&device, 1, NULL, NULL, out, step_size - 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, step_device(2, NULL));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_save(&device, &saved, &size, &error));
  OK(step_device(1, meddling_entropy));
  OK(geodp_device_stream_store(&device, &journal, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_total(&device, 0, NULL, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_output(&device, out, 1, out, output_size, &error));
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_stream_output(&device, NULL, 0, out, output_size - 1, &error));

  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_stream_open(&device, &journal, prepared, prepared_size, state, state_size - 1, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_device_stream_add(&device, &reading, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_open(&device, &journal, prepared, prepared_size, &journal, sizeof journal, &error));
  GIVES(GEODP_DAMAGED, geodp_device_stream_open(&device, &journal, prepared, prepared_size - 1, state, state_size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_start(&device, prepared, prepared_size, state, state_size, &error));
  SAYS("journal");
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_stream_resume(&device, prepared, prepared_size, state, state_size, &error));
  GIVES(GEODP_DAMAGED, geodp_device_init(&single, prepared, prepared_size, state, state_size, &error));
  CHECK(!geodp_device_stream_size(NULL, 0) && !geodp_device_stream_step_size(NULL, 99));
}

int main(void) {
  prepared_size = read_stored("window.prepared-stream", prepared, sizeof prepared);
  state_size = geodp_device_stream_size(prepared, prepared_size);
  step_size = geodp_device_stream_step_size(prepared, prepared_size);
  output_size = geodp_device_stream_output_size(prepared, prepared_size);
  RUN(a_window_is_answered_at_each_step_across_saves);
  RUN(a_gap_lowers_the_error_that_is_stated_and_simulated);
  RUN(other_terms_plans_and_handles_are_refused);
  RUN(a_journal_charges_a_checked_stream_once);
  RUN(a_prepared_stream_gives_the_checked_ones_outputs_through_a_journal);
  RUN(misuse_of_a_prepared_stream_gives_statuses);
  return 0;
}
