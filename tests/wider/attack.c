// Measures two neighbouring data sets many times through the C interface, and writes the measurements end to end.
// Usage: attack PLAN CELLS CELL TRIALS EPSILON DELTA TIMING_SAFE.
// One data set is empty, and the other has a record in CELL.
#include <geodp.h>
#include <stdio.h>
#include <stdlib.h>

// Repeatable, so that the audit's verdict is too. Never seed a real release.
static int32_t test_entropy(void *context, uint8_t *bytes, size_t size) {
  uint64_t *state = context;
  for (size_t i = 0; i < size; i++) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    bytes[i] = (uint8_t)(*state >> 56);
  }
  return 0;
}

int main(int argc, char **argv) {
  static uint8_t bytes[1 << 22], memory[1 << 16], scratch[1 << 16], measurement[1 << 16];
  static uint64_t counts[1 << 10];
  FILE *file = argc == 8 ? fopen(argv[1], "rb") : NULL;
  if (!file) return 2;
  const size_t size = fread(bytes, 1, sizeof bytes, file);
  const int cells = atoi(argv[2]), cell = atoi(argv[3]), trials = atoi(argv[4]);
  uint64_t state = 1;
  geodp_plan plan;
  geodp_tally tally;
  geodp_options options;
  geodp_error error;

  geodp_options_init(&options);
  int failed = geodp_plan_open_for_measuring(&plan, bytes, size, &error) ||
               geodp_options_set_real(&options, GEODP_OPTION_EPSILON, atof(argv[5]), &error) ||
               (atof(argv[6]) > 0 && geodp_options_set_real(&options, GEODP_OPTION_DELTA, atof(argv[6]), &error)) ||
               geodp_options_set_integer(&options, GEODP_OPTION_TIMING_SAFE, (uint64_t)atoi(argv[7]), &error) ||
               geodp_options_set_entropy(&options, test_entropy, &state, &error);
  for (int trial = 0; trial < 2 * trials && !failed; trial++) {
    counts[cell] = trial >= trials;
    failed = geodp_tally_init(&tally, &plan, &options, memory, sizeof memory, &error) ||
             geodp_tally_add_counts(&tally, counts, (size_t)cells, &error) ||
             geodp_measure(&tally, &options, measurement, sizeof measurement, scratch, sizeof scratch, &error);
    if (!failed) fwrite(measurement, 1, (size_t)geodp_measurement_size(&plan), stdout);
  }
  if (failed) fprintf(stderr, "%s\n", error.message);
  return failed;
}
