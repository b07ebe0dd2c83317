// Adds the records on standard input through geodp_host.h, saves their tally, and prints a release's JSON.
// Usage: rows PLAN OPTIONS TALLY NAME... Each value is a line: a letter for its type, and then its text in hexadecimal.
#include <geodp_host.h>
#include <stdio.h>
#include <stdlib.h>

static void give(geodp_host_rows *rows, const char *line) {
  char text[256] = {0};
  unsigned byte;
  for (size_t at = 0; at < sizeof text - 1 && sscanf(line + 1 + 2 * at, "%2x", &byte) == 1; at++) text[at] = (char)byte;
  switch (line[0]) {
    case 'i': geodp_host_rows_integer(rows, strtoll(text, NULL, 10)); break;
    case 'd': geodp_host_rows_double(rows, strtod(text, NULL)); break;
    case 'f': geodp_host_rows_float(rows, strtof(text, NULL)); break;
    case 't': geodp_host_rows_text(rows, text); break;
    default: geodp_host_rows_text(rows, NULL);
  }
}

int main(int count, char **words) {
  if (count < 5) return 1;
  const size_t columns = (size_t)count - 4;
  geodp_host_error *error = NULL;
  geodp_host_options *options = geodp_host_options_new(words[2], NULL, &error);
  geodp_host_plan *plan = geodp_host_plan_new(words[1], options, &error);
  geodp_host_data *data = geodp_host_data_new(plan, options, &error);
  geodp_host_rows *rows = geodp_host_rows_new(data, (const char *const *)words + 4, columns, &error);
  char line[520];
  for (size_t values = 1; fgets(line, sizeof line, stdin); values++) {
    give(rows, line);
    if (values % columns == 0) geodp_host_rows_add(rows, &error);
  }
  geodp_host_report *tally = geodp_host_tally(data, options, &error);
  geodp_host_report *release = geodp_host_release(data, options, &error);
  if (error) return fprintf(stderr, "%s\n", geodp_host_error_message(error)), 2;

  size_t size;
  const uint8_t *bytes = geodp_host_report_bytes(tally, &size);
  FILE *file = fopen(words[3], "wb");
  if (!file || fwrite(bytes, 1, size, file) != size || fclose(file)) return 1;
  return fputs(geodp_host_report_json(release), stdout) < 0;
}
