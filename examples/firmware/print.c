#include "print.h"

#include "board.h"

void print(const char *text) {
    while (*text) board_put(*text++);
}

void print_unsigned(uint32_t number) {
    uint32_t place = 1;
    while (number / place >= 10) place *= 10;
    for (; place > 0; place /= 10) board_put((char)('0' + number / place % 10));
}

void print_decimal(double number) {
    if (number < 0) board_put('-');
    uint32_t hundredths = (uint32_t)((number < 0 ? -number : number) * 100 + 0.5);
    print_unsigned(hundredths / 100);
    print(hundredths % 100 < 10 ? ".0" : ".");
    print_unsigned(hundredths % 100);
}

void print_line(const char *label, const uint8_t *bytes, size_t length) {
    static const char DIGITS[] = "0123456789abcdef";
    print(label);
    board_put(' ');
    for (size_t i = 0; i < length; i++) {
        board_put(DIGITS[bytes[i] >> 4]);
        board_put(DIGITS[bytes[i] & 15]);
    }
    board_put('\n');
}
