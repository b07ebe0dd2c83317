// A device from a stored prepared plan, whose budget is rho = 1e6 for one person's first three events.
#include "stored.h"

static uint8_t prepared[1 << 13], whole[1 << 16];
static size_t prepared_size, tally_size, measure_size;

static geodp_device *start(uint8_t *memory) {
  geodp_device *device = allocate(sizeof *device);
  OK(geodp_device_init(device, prepared, prepared_size, memory, tally_size, &error));
  return device;
}

static int is_blank(const uint8_t *bytes, size_t size) {
  while (size && !bytes[size - 1]) size--;
  return !size;
}

static void its_frame_is_the_hosts_and_gives_the_answers(void) {
  const int32_t readings[] = {INT32_MAX, -5, 0, 0};
  const uint8_t *saved, *tag;
  uint8_t *memory = allocate(tally_size), *copy = allocate(tally_size), *frame = allocate(measure_size);
  size_t size, frame_size;
  geodp_device *device = start(memory);
  for (size_t i = 0; i < COUNT(readings); i++) OK(geodp_device_add(device, &readings[i], 1, &error));
  OK(geodp_device_save(device, &saved, &size, &error));
  CHECK(size == tally_size);
  memcpy(copy, saved, size);
  geodp_device_wipe(device);
  CHECK(is_blank(memory, tally_size));
  OK(geodp_device_resume(device, prepared, prepared_size, copy, tally_size, &error));
  seed = 7;
  OK(geodp_device_measure(device, "a-1", 3, test_entropy, &seed, frame, measure_size, &frame_size, &error));
  CHECK(is_blank(copy, tally_size));
  OK(geodp_packed_tag(frame, frame_size, &tag, &size, &error));
  CHECK(size == 3 && !memcmp(tag, "a-1", 3));

  geodp_plan plan;
  geodp_facts facts;
  uint64_t counts[64] = {2};
  OK(geodp_plan_open(&plan, whole, read_stored("laplace.plan", whole, sizeof whole), &error));
  OK(geodp_plan_describe(&plan, &facts, &error));
  const size_t cells = (size_t)geodp_fact(&facts, GEODP_FACT_CELLS), whole_size = geodp_measurement_size(&plan);
  counts[cells - 1] = 1;
  geodp_options options = choose(GEODP_METHOD_AUTO, 0, 0, 1e6);
  set(&options, GEODP_OPTION_CONTRIBUTIONS, 3);
  set(&options, GEODP_OPTION_CONTRIBUTIONS_ENFORCED, 1);
  set(&options, GEODP_OPTION_TIMING_SAFE, 1);
  OK(geodp_options_set_bytes(&options, GEODP_OPTION_TAG, "a-1", 3, &error));
  seed = 7;
  const uint8_t *measurement = measure(&plan, make_tally(&plan, &options, counts, cells), &options);
  uint8_t *packed = allocate(whole_size);
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_pack(&plan, measurement, whole_size, packed, whole_size - 1, &size, &error));
  OK(geodp_pack(&plan, measurement, whole_size, packed, whole_size, &size, &error));
  CHECK(size == frame_size && !memcmp(packed, frame, size));

  geodp_estimator *estimator = make_estimator(&plan, measurement);
  const geodp_options other = unit_gaussian();
  GIVES(GEODP_MISMATCH, geodp_estimator_add_packed(estimator, &other, frame, frame_size, &error));
  GIVES(GEODP_DAMAGED, geodp_estimator_add_packed(estimator, &options, frame, frame_size - 1, &error));
  OK(geodp_estimator_add_packed(estimator, &options, frame, frame_size, &error));
  GIVES(GEODP_MISMATCH, geodp_estimator_add_screened(estimator, &other, 0, measurement, whole_size, &error));
  GIVES(GEODP_DAMAGED, geodp_estimator_add_screened(estimator, &options, 0, NULL, 0, &error));
  counts[0] = 1000;
  const uint8_t *inflated = measure(&plan, make_tally(&plan, &options, counts, cells), &options);
  GIVES(GEODP_TOO_LARGE, geodp_estimator_add_screened(estimator, &options, 3, inflated, whole_size, &error));
  OK(geodp_estimator_add_screened(estimator, &options, 3, frame, frame_size, &error));
  OK(geodp_estimator_add_screened(estimator, &options, 0, measurement, whole_size, &error));
  OK(geodp_packed_length(&plan, frame, measure_size, &size, &error));
  CHECK(size == frame_size);
  const results found = estimate(&plan, estimator, &options);
  NEAR(found.answers[0], 8, 0.2);
  NEAR(found.answers[cells - 1], 12, 0.2);
  CHECK(geodp_fact(&found.facts, GEODP_FACT_DISTANCE) > 0);
  OK(geodp_plan_budget_after(&plan, &options, 10, &facts, &error));
  CHECK(geodp_fact(&facts, GEODP_FACT_DISTANCE) == 10 * geodp_fact(&found.facts, GEODP_FACT_DISTANCE));
}

static void misuse_gives_statuses_and_keeps_the_counts(void) {
  const int32_t reading = GEODP_NO_READING;
  uint8_t *memory = allocate(tally_size), *out = allocate(measure_size), *shared = allocate(measure_size);
  size_t size;
  geodp_device *device = start(memory), moved = *device;
  GIVES(GEODP_INVALID_HANDLE, geodp_device_add(&moved, &reading, 1, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_device_add(NULL, &reading, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_add(device, NULL, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_add(device, &reading, 0, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_add(device, &reading, (size_t)-1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_add(device, (const int32_t *)memory, 1, &error));
  SAYS("overlap");
  OK(geodp_device_add(device, &reading, 1, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_save(device, NULL, &size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_measure(device, NULL, 0, NULL, NULL, out, measure_size, NULL, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_measure(device, out, 1, NULL, NULL, out, measure_size, &size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_measure(device, whole, 33, NULL, NULL, out, measure_size, &size, &error));
  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_measure(device, NULL, 0, NULL, NULL, out, measure_size - 1, &size, &error));
  GIVES(GEODP_INVALID_ARGUMENT,
        geodp_device_measure(start(shared), NULL, 0, NULL, NULL, shared, measure_size, &size, &error));
  OK(geodp_device_measure(device, NULL, 0, NULL, NULL, out, measure_size, &size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_measure(device, NULL, 0, NULL, NULL, out, measure_size, &size, &error));
  SAYS("already measured");

  GIVES(GEODP_BUFFER_TOO_SMALL, geodp_device_init(device, prepared, prepared_size, memory, tally_size - 1, &error));
  GIVES(GEODP_INVALID_HANDLE, geodp_device_add(device, &reading, 1, &error));
  GIVES(GEODP_DAMAGED, geodp_device_init(device, prepared, prepared_size - 1, memory, tally_size, &error));
  GIVES(GEODP_INVALID_ARGUMENT, geodp_device_init(device, prepared, prepared_size, prepared, tally_size, &error));
  GIVES(GEODP_MISMATCH, geodp_device_resume(device, prepared, prepared_size, memory, tally_size, &error));
  CHECK(!geodp_device_tally_size(NULL, 0) && !geodp_device_measure_size(NULL, 99));
}

int main(void) {
  prepared_size = read_stored("laplace.prepared", prepared, sizeof prepared);
  tally_size = geodp_device_tally_size(prepared, prepared_size);
  measure_size = geodp_device_measure_size(prepared, prepared_size);
  RUN(its_frame_is_the_hosts_and_gives_the_answers);
  RUN(misuse_gives_statuses_and_keeps_the_counts);
  return 0;
}
