/* Writing the log, without printf. A record is "@mpc", words and a semicolon; the last holds a CRC-32 of the others. */
#ifndef LOG_H
#define LOG_H

#include "hooks.h"

typedef struct {
    char text[LINE_CHARS];
    int length;
    uint32_t crc;
} log_writer;

static void log_text(log_writer *out, const char *text)
{
    for (; *text && out->length < LINE_CHARS - 3; text++) out->text[out->length++] = *text == ';' ? ',' : *text;
}

static void log_word(log_writer *out, const char *word)
{
    log_text(out, " ");
    log_text(out, word);
}

static void log_number(log_writer *out, uint64_t value, unsigned base)
{
    char digits[21] = {0}, *first = digits + 20;
    do *--first = "0123456789abcdef"[value % base];
    while (value /= base);
    log_word(out, first);
}

static void log_line(log_writer *out)
{
    out->text[out->length++] = '\n';
    out->text[out->length] = 0;
    hook_write(out->text);
    out->length = 0;
}

static void log_record(log_writer *out, const char *kind)
{
    log_text(out, "@mpc");
    log_word(out, kind);
}

static void log_finish(log_writer *out)
{
    uint32_t crc = ~out->crc;
    out->text[out->length++] = ';';
    for (int i = 0; i < out->length; i++) {
        crc ^= (unsigned char)out->text[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    out->crc = ~crc;
    log_line(out);
}

#endif
