// Threads feed one data set. Each person's limit holds across them, and the noise is that of one tally.
#define _POSIX_C_SOURCE 200809L
#include <pthread.h>

#include "host_check.h"

enum { THREADS = 8, PEOPLE = 300 };

static void *feed(void *data) {
  const char *const names[] = {"id", "x"};
  geodp_host_error *own = NULL;
  geodp_host_rows *rows = geodp_host_rows_new(data, names, 2, &own);
  for (int person = 0; person < PEOPLE; person++) {
    geodp_host_rows_integer(rows, person);
    geodp_host_rows_integer(rows, person % 2);
    geodp_host_rows_add(rows, &own);
  }
  geodp_host_rows_free(rows);
  return own;
}

static job fed_by_threads(const char *words) {
  const job made = start("identity:x", words, "{\"x\": 2}");
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) CHECK(!pthread_create(threads + i, NULL, feed, made.data));
  for (int i = 0; i < THREADS; i++) CHECK(!pthread_join(threads[i], (void **)&error));
  return made;
}

int main(void) {
  CHECK(releases(fed_by_threads(EXACT "--id-column id --contributions 3"), "450 450"));
  CHECK(releases(fed_by_threads(EXACT), "1200 1200"));

  const job made = fed_by_threads("--rho 0.5 --id-column id");
  geodp_host_report *report = geodp_host_release(made.data, made.options, &error);
  CHECK(fabs(numbers(report, "std_error")[0] - 1) < 1e-3 && strstr(geodp_host_report_json(report), "\"enforced\":true"));
  geodp_host_report_free(report);
  finish(made);
  return 0;
}
