/* Checking a reply's lengths before it is parsed: msgpack-c allocates for whatever count it is told. */
#include "internal.h"

/* How a MessagePack value goes on after its first byte. */
typedef struct {
    uint8_t length_bytes; /* The size of its big-endian length, or 0 if `length` holds that. */
    uint8_t length;
    uint8_t fixed_bytes; /* What follows whatever the length is. */
    uint8_t items_each;  /* The length counts bytes (0), an array's values (1) or a map's pairs (2). */
} layout;

static layout layout_of(uint8_t tag) {
    if (tag >= 0x80 && tag <= 0x9f) /* fixmap, fixarray */
        return (layout){.length = tag & 0x0f, .items_each = tag < 0x90 ? 2 : 1};
    if (tag >= 0xa0 && tag <= 0xbf) /* fixstr */
        return (layout){.length = tag & 0x1f};
    if (tag >= 0xc4 && tag <= 0xc6) /* bin */
        return (layout){.length_bytes = 1 << (tag - 0xc4)};
    if (tag >= 0xc7 && tag <= 0xc9) /* ext */
        return (layout){.length_bytes = 1 << (tag - 0xc7), .fixed_bytes = 1};
    if (tag >= 0xca && tag <= 0xd3) /* float, uint, int */
        return (layout){.fixed_bytes = 1 << (tag & 3)};
    if (tag >= 0xd4 && tag <= 0xd8) /* fixext */
        return (layout){.fixed_bytes = 1 + (1 << (tag - 0xd4))};
    if (tag >= 0xd9 && tag <= 0xdb) /* str */
        return (layout){.length_bytes = 1 << (tag - 0xd9)};
    if (tag >= 0xdc && tag <= 0xdf) /* array, map */
        return (layout){.length_bytes = 2 << (tag & 1), .items_each = tag < 0xde ? 1 : 2};
    return (layout){0};
}

bool sw_lengths_fit(const char *data, size_t size) {
    const uint8_t *bytes = (const uint8_t *)data;
    uint64_t at = 0;
    for (uint64_t values_due = 1; values_due; --values_due) {
        if (at + values_due > size) /* A value takes a byte at least. */
            return false;
        const layout value = layout_of(bytes[at++]);
        if (at + value.length_bytes > size)
            return false;
        uint64_t length = value.length;
        for (int i = 0; i < value.length_bytes; ++i)
            length = length << 8 | bytes[at++];
        values_due += length * value.items_each;
        at += value.fixed_bytes + (value.items_each ? 0 : length);
    }
    return at == size;
}
