/* Text on the serial port, without printf. */
#ifndef PRINT_H
#define PRINT_H

#include <stddef.h>
#include <stdint.h>

void print(const char *text);
void print_unsigned(uint32_t number);

/* With two decimals, for sizes under 40 million. */
void print_decimal(double number);

/* A line with a label, a space, and the bytes in hexadecimal. */
void print_line(const char *label, const uint8_t *bytes, size_t length);

#endif
