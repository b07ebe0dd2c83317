// What the tests of geodp_host.h share.
#ifndef HOST_CHECK_H
#define HOST_CHECK_H

#include <geodp_host.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// So large a budget that answers can be rounded to the true ones.
#define EXACT "--rho 1e9 "

static geodp_host_error *error;

static inline void require(int holds, const char *what, int line) {
  if (holds) return;
  fprintf(stderr, "line %d: %s\n  last error: %s\n", line, what, geodp_host_error_message(error));
  exit(1);
}

#define CHECK(condition) require((condition) && !error, #condition, __LINE__)

// The last error is of this kind, and has these words. It is then cleared.
#define FAILED(kind, words) failed(kind, words, __LINE__)
static inline void failed(const char *kind, const char *words, int line) {
  require(!strcmp(geodp_host_error_kind(error), kind) && strstr(geodp_host_error_message(error), words), words, line);
  geodp_host_error_free(error);
  error = NULL;
}

typedef struct {
  geodp_host_options *options;
  geodp_host_plan *plan;
  geodp_host_data *data;
} job;

static inline job start(const char *workload, const char *words, const char *domain) {
  job made;
  made.options = geodp_host_options_new(words, domain, &error);
  made.plan = geodp_host_plan_new(workload, made.options, &error);
  made.data = geodp_host_data_new(made.plan, made.options, &error);
  CHECK(made.data);
  return made;
}

static inline void finish(job done) {
  geodp_host_options_free(done.options);
  geodp_host_plan_free(done.plan);
  geodp_host_data_free(done.data);
}

static inline const double *numbers(const geodp_host_report *report, const char *heading) {
  size_t column = 0;
  while (strcmp(geodp_host_report_heading(report, column), heading)) column++;
  return geodp_host_report_numbers(report, column);
}

// Whether the answers, rounded, are those in the text. It frees the report.
static inline int answers_are(geodp_host_report *report, const char *expected) {
  char found[256] = "";
  for (size_t row = 0; row < geodp_host_report_rows(report); row++)
    sprintf(found + strlen(found), row ? " %ld" : "%ld", lround(numbers(report, "answer")[row]));
  geodp_host_report_free(report);
  if (strcmp(found, expected)) fprintf(stderr, "the answers are %s\n", found);
  return !strcmp(found, expected);
}

static inline int releases(job ready, const char *expected) {
  const int holds = answers_are(geodp_host_release(ready.data, ready.options, &error), expected);
  finish(ready);
  return holds;
}

#endif
