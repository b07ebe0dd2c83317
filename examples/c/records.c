// From made-up visits to a private CDF of ages in each region. At most 2 of each user's visits count.
#include <geodp_host.h>
#include <stdio.h>

int main(void) {
  const struct { const char *user; int age; const char *region; } visits[] = {
      {"ann", 34, "north"}, {"ann", 34, "north"}, {"ann", 34, "south"}, {"bob", 71, "south"}};
  const char *domain = "{\"age\": {\"edges\": [0, 18, 65, 120]}, \"region\": [\"north\", \"south\"]}";
  geodp_host_error *error = NULL;  // once it is set, later calls do nothing
  geodp_host_options *options = geodp_host_options_new("--epsilon 1 --id-column user --contributions 2", domain, &error);
  geodp_host_plan *plan = geodp_host_plan_new("identity:region,prefix:age", options, &error);
  geodp_host_data *data = geodp_host_data_new(plan, options, &error);
  geodp_host_rows *rows = geodp_host_rows_new(data, (const char *[]){"user", "age", "region"}, 3, &error);
  for (int i = 0; i < 4; i++) {
    geodp_host_rows_text(rows, visits[i].user);
    geodp_host_rows_integer(rows, visits[i].age);
    geodp_host_rows_text(rows, visits[i].region);
    geodp_host_rows_add(rows, &error);
  }
  geodp_host_report *report = geodp_host_release(data, options, &error);
  if (error) return fprintf(stderr, "%s\n", geodp_host_error_message(error)), 1;
  printf("%s%s", geodp_host_report_notes(report), geodp_host_report_text(report));
  geodp_host_report_free(report), geodp_host_rows_free(rows), geodp_host_data_free(data);
  geodp_host_plan_free(plan), geodp_host_options_free(options);
}
