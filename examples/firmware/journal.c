#include "journal.h"

static unsigned slot_of(const journal_record *record) { return record->sequence & 1; }

static uint32_t crc32(uint32_t crc, const void *bytes, size_t length) {
    for (size_t i = 0; i < length; i++) {
        crc ^= ((const uint8_t *)bytes)[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (0xedb88320 & -(crc & 1));
    }
    return crc;
}

static uint32_t fields_checksum(const journal_record *record) {
    return crc32(UINT32_MAX, record, offsetof(journal_record, checksum));
}

/* Reads a slot's record; a blank or torn one becomes RECORD_NONE. A byte at a time, to leave no copy of counts. */
static bool inspect(unsigned slot, journal_record *record) {
    if (!board_read(slot, 0, record, sizeof *record)) return false;
    bool plausible = slot_of(record) == slot && record->length <= JOURNAL_CAPACITY;
    uint32_t checksum = fields_checksum(record);
    for (size_t i = 0; plausible && i < record->length; i++) {
        uint8_t byte;
        if (!board_read(slot, sizeof *record + i, &byte, 1)) return false;
        checksum = crc32(checksum, &byte, 1);
    }
    if (!plausible || checksum != record->checksum) *record = (journal_record){.kind = RECORD_NONE};
    return true;
}

bool journal_recover(journal_record *newest) {
    journal_record other;
    if (!inspect(0, newest) || !inspect(1, &other)) return false;
    if (other.sequence > newest->sequence) *newest = other;
    return board_erase(1 - slot_of(newest));
}

bool journal_read(const journal_record *record, size_t offset, void *bytes, size_t length) {
    return board_read(slot_of(record), sizeof *record + offset, bytes, length);
}

bool journal_replace(journal_record *newest, record_kind kind, uint32_t period, const void *contents, size_t length) {
    journal_record next = {.sequence = newest->sequence + 1, .kind = kind, .period = period, .length = length};
    next.checksum = crc32(fields_checksum(&next), contents, length);
    unsigned slot = slot_of(&next);
    journal_record stored;
    bool replaced = length <= JOURNAL_CAPACITY && board_write(slot, sizeof next, contents, length) &&
                    board_write(slot, 0, &next, sizeof next) && inspect(slot, &stored) &&
                    stored.sequence == next.sequence && board_erase(slot_of(newest));
    if (replaced) *newest = next;
    return replaced;
}
