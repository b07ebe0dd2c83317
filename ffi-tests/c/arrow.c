// A table through Arrow's C stream interface, made by hand so that the memory checkers see every release.
#include "host_check.h"

struct ArrowSchema {
  const char *format, *name, *metadata;
  int64_t flags, n_children;
  struct ArrowSchema **children, *dictionary;
  void (*release)(struct ArrowSchema *);
  void *private_data;
};

struct ArrowArray {
  int64_t length, null_count, offset, n_buffers, n_children;
  const void **buffers;
  struct ArrowArray **children, *dictionary;
  void (*release)(struct ArrowArray *);
  void *private_data;
};

struct ArrowArrayStream {
  int (*get_schema)(struct ArrowArrayStream *, struct ArrowSchema *);
  int (*get_next)(struct ArrowArrayStream *, struct ArrowArray *);
  const char *(*get_last_error)(struct ArrowArrayStream *);
  void (*release)(struct ArrowArrayStream *);
  void *private_data;
};

// What the library has been given and has not released.
static int live;
static int batches_left, fails_at_end;
static const char *id_format;

static void release_schema(struct ArrowSchema *schema) { schema->release = NULL, live--; }
static void release_stream(struct ArrowArrayStream *stream) { stream->release = NULL, live--; }
static void release_batch(struct ArrowArray *batch) { free(batch->private_data), batch->release = NULL, live--; }
// Only a batch may release its columns.
static void release_column(struct ArrowArray *column) { CHECK(!column); }

static int get_schema(struct ArrowArrayStream *stream, struct ArrowSchema *out) {
  static struct ArrowSchema columns[3], *children[] = {columns, columns + 1, columns + 2};
  const char *formats[] = {"a type of the future", id_format, "u"}, *names[] = {"unused", "ID", "region"};
  for (int i = 0; i < 3; i++) columns[i] = (struct ArrowSchema){formats[i], names[i], 0, 2, 0, 0, 0, release_schema, 0};
  *out = (struct ArrowSchema){"+s", "", NULL, 0, 3, children, NULL, release_schema, stream};
  live++;
  return 0;
}

// Of five rows, the first is cut off by the offset. One region is null, and one is not UTF-8.
static int get_next(struct ArrowArrayStream *stream, struct ArrowArray *out) {
  static const int32_t offsets[] = {0, 5, 10, 10, 12, 17};
  static const uint8_t is_valid = 0x1B;
  static const void *none[1], *id_buffers[2], *region_buffers[] = {&is_valid, offsets, "northnorth\xff\xfesouth"};
  static struct ArrowArray columns[3], *children[] = {columns, columns + 1, columns + 2};
  (void)stream;
  out->release = NULL;
  if (batches_left-- == 0) return fails_at_end;
  int64_t *ids = malloc(5 * sizeof *ids);
  for (int i = 0; i < 5; i++) ids[i] = i;
  id_buffers[1] = ids;
  columns[1] = (struct ArrowArray){5, 0, 0, 2, 0, id_buffers, NULL, NULL, release_column, NULL};
  columns[2] = (struct ArrowArray){5, 1, 0, 3, 0, region_buffers, NULL, NULL, release_column, NULL};
  *out = (struct ArrowArray){4, 0, 1, 1, 3, none, children, NULL, release_batch, ids};
  live++;
  return 0;
}

static const char *get_last_error(struct ArrowArrayStream *stream) { return stream ? "the disk is on fire" : NULL; }

static struct ArrowArrayStream *table(int batches, const char *format, int failure) {
  static struct ArrowArrayStream stream;
  CHECK(live == 0 && !stream.release);
  stream = (struct ArrowArrayStream){get_schema, get_next, get_last_error, release_stream, NULL};
  live = 1, batches_left = batches, id_format = format, fails_at_end = failure;
  return &stream;
}

static job fed(const char *words, struct ArrowArrayStream *stream) {
  const job made = start("identity:region", words, "{\"region\": {\"labels\": [\"north\", \"south\"], \"missing\": true}}");
  geodp_host_data_add_arrow(made.data, stream, &error);
  return made;
}

int main(void) {
  CHECK(releases(fed(EXACT "--on-invalid skip", table(3, "l", 0)), "3 3 3"));
  CHECK(releases(fed(EXACT "--on-invalid skip --id-column id --contributions 2", table(3, "l", 0)), "2 2 2"));
  finish(fed(EXACT, table(3, "l", 0)));
  FAILED("input", "row 2, column \"region\"");
  finish(fed(EXACT "--id-column id", table(1, "tDs", 0)));
  FAILED("input", "cast it");

  const job broken = fed(EXACT "--on-invalid skip --id-column id", table(1, "l", 5));
  FAILED("failure", "on fire");
  uint64_t routes[8];
  CHECK(!geodp_host_data_route_arrow(broken.data, table(2, "l", 0), routes, 8, &error));
  CHECK(routes[0] == routes[4] && routes[0] != routes[1] && routes[3]);
  struct ArrowArrayStream *unread = table(1, "l", 0);
  geodp_host_release(broken.data, broken.options, &error);
  geodp_host_data_add_arrow(broken.data, unread, &error);
  FAILED("failure", "on fire");
  finish(broken);
  CHECK(live == 0);
  return 0;
}
