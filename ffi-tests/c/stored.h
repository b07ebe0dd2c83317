// The files of tests/compatibility, and flash in memory.
#ifndef STORED_H
#define STORED_H

#include "check.h"

static inline size_t read_stored(const char *name, uint8_t *bytes, size_t capacity) {
  char path[1024];
  snprintf(path, sizeof path, "%.*s../../tests/compatibility/v1/%s", (int)(strlen(__FILE__) - strlen("stored.h")),
           __FILE__, name);
  FILE *file = fopen(path, "rb");
  CHECK(file);
  const size_t size = fread(bytes, 1, capacity, file);
  CHECK(size < capacity && !fclose(file));
  return size;
}

enum { PAGES = 2, PAGE_BYTES = 2048 };

typedef struct {
  uint8_t pages[PAGES][PAGE_BYTES];
  int is_broken;
  // Called before each erasure, if it is set.
  void (*meanwhile)(void);
} chip;

static inline int32_t chip_read(void *context, uint32_t page, uint32_t offset, uint8_t *bytes, size_t size) {
  CHECK(size == 32 && offset % 32 == 0 && (uintptr_t)bytes % 4 == 0);
  memcpy(bytes, &((chip *)context)->pages[page][offset], size);
  return 0;
}

static inline int32_t chip_program(void *context, uint32_t page, uint32_t offset, const uint8_t *bytes, size_t size) {
  CHECK(size == 32 && offset % 32 == 0 && (uintptr_t)bytes % 4 == 0);
  memcpy(&((chip *)context)->pages[page][offset], bytes, size);
  return ((chip *)context)->is_broken;
}

static inline int32_t chip_erase(void *context, uint32_t page) {
  if (((chip *)context)->meanwhile) ((chip *)context)->meanwhile();
  memset(((chip *)context)->pages[page], 0xff, PAGE_BYTES);
  return 0;
}

// It lasts until `free_all`.
static inline geodp_flash *blank_flash(void) {
  chip *cells = (chip *)allocate(sizeof *cells);
  geodp_flash *flash = (geodp_flash *)allocate(sizeof *flash);
  const geodp_flash filled = {chip_read, chip_program, chip_erase, cells, PAGES, PAGE_BYTES};
  memset(cells->pages, 0xff, sizeof cells->pages);
  cells->is_broken = 0;
  cells->meanwhile = NULL;
  *flash = filled;
  return flash;
}

#endif
