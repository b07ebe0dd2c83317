/* One record that survives a loss of power: after a reset it is the last one stored, or the one being stored. */
#ifndef JOURNAL_H
#define JOURNAL_H

#include "board.h"

typedef enum { RECORD_NONE, RECORD_TALLY, RECORD_FRAME } record_kind;

typedef struct {
    uint32_t sequence; /* The higher of two records is the newer. Its lowest bit is its slot. */
    uint32_t kind, period, length;
    uint32_t checksum; /* Of the fields above and the contents. */
} journal_record;

#define JOURNAL_CAPACITY (BOARD_SLOT_SIZE - sizeof(journal_record))

/* Each of these is false if the storage failed. */

/* Finds the newest whole record, and erases any other. A new device gives RECORD_NONE. */
bool journal_recover(journal_record *newest);

/* Reads part of the record's contents. Past their end, up to JOURNAL_CAPACITY, the bytes are blank. */
bool journal_read(const journal_record *record, size_t offset, void *bytes, size_t length);

/* Stores a record, checks it, and only then erases `*newest` and takes its place. */
bool journal_replace(journal_record *newest, record_kind kind, uint32_t period, const void *contents, size_t length);

#endif
