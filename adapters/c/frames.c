/* Writing the lane's frames into the buffer that slotwise_open allocated. */
#include "internal.h"

#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Arrays and lengths are sent as they lie in memory, which must be little-endian."
#endif

/* Bytes past the capacity are counted but not written, so that one check at the end finds an overflow. */
static int append(void *target, const char *bytes, size_t size) {
    sw_buffer *buffer = target;
    if (size && buffer->size + size <= buffer->capacity)
        memcpy(buffer->data + buffer->size, bytes, size);
    buffer->size += size;
    return 0;
}

static msgpack_packer begin_frame(sw_buffer *out) {
    out->size = FRAME_HEAD;
    out->done = 0;
    return (msgpack_packer){out, append};
}

static void end_frame(sw_buffer *out) {
    const uint32_t length = out->size - FRAME_HEAD;
    memcpy(out->data, &length, FRAME_HEAD);
}

static void pack_text(msgpack_packer *packer, const char *text) {
    msgpack_pack_str(packer, strlen(text));
    msgpack_pack_str_body(packer, text, strlen(text));
}

static void pack_id(msgpack_packer *packer, uint32_t id) {
    char text[11] = "", *first = &text[10];
    do
        *--first = (char)('0' + id % 10);
    while (id /= 10);
    pack_text(packer, first);
}

/* A key and its packed array, unless `values` is NULL. The dtype's digit is the size of a value. */
static void pack_array(msgpack_packer *packer, const char *key, const char *dtype, const void *values,
                       size_t rows, size_t columns) {
    if (!values)
        return;
    const size_t size = rows * columns * (dtype[1] - '0');
    pack_text(packer, key);
    msgpack_pack_map(packer, 3);
    pack_text(packer, "dtype");
    pack_text(packer, dtype);
    pack_text(packer, "shape");
    msgpack_pack_array(packer, columns > 1 ? 2 : 1);
    msgpack_pack_uint64(packer, rows);
    if (columns > 1)
        msgpack_pack_uint64(packer, columns);
    pack_text(packer, "data");
    msgpack_pack_bin(packer, size);
    msgpack_pack_bin_body(packer, values, size);
}

static void pack_count(msgpack_packer *packer, const char *key, const uint32_t *count) {
    if (!count)
        return;
    pack_text(packer, key);
    msgpack_pack_uint32(packer, *count);
}

static void pack_reserved(msgpack_packer *packer, const slotwise_prbs *runs, size_t count) {
    pack_text(packer, "reserved_prbs");
    msgpack_pack_array(packer, count);
    for (size_t i = 0; i < count; ++i) {
        msgpack_pack_array(packer, 2);
        msgpack_pack_uint16(packer, runs[i].first);
        msgpack_pack_uint16(packer, runs[i].count);
    }
}

static void pack_feedback(msgpack_packer *packer, const slotwise_feedback *words, size_t count) {
    pack_text(packer, "feedback");
    msgpack_pack_array(packer, count);
    for (size_t i = 0; i < count; ++i) {
        msgpack_pack_map(packer, 3);
        pack_text(packer, "user");
        pack_id(packer, words[i].user);
        pack_text(packer, "slot");
        msgpack_pack_uint64(packer, words[i].slot);
        pack_text(packer, "ack");
        (words[i].ack ? msgpack_pack_true : msgpack_pack_false)(packer);
    }
}

void sw_write_greeting(slotwise_client *client) {
    msgpack_packer packer = begin_frame(&client->out);
    msgpack_pack_map(&packer, *client->api_key ? 2 : 1);
    pack_text(&packer, "cell");
    pack_text(&packer, client->cell);
    if (*client->api_key) {
        pack_text(&packer, "api_key");
        pack_text(&packer, client->api_key);
    }
    end_frame(&client->out);
}

static const char *fault_of(const slotwise_slot *slot, size_t flows, const slotwise_client *client) {
    if (slot->users > client->max_users)
        return "users: expected at most the config's max_users";
    if (flows < slot->users || flows > slot->users * SLOTWISE_MAX_USER_FLOWS)
        return "flows: expected 1 to 32 for each user";
    if (flows > client->max_flows)
        return "flows: expected at most 4096 more than the config's max_users";
    if (slot->users && !slot->ids)
        return "ids: expected one for each user, got NULL";
    if ((slot->cqi && slot->sinr_db) || (slot->users && !slot->cqi && !slot->sinr_db))
        return "expected exactly one of cqi and sinr_db";
    if (slot->users && (slot->columns < 1 || slot->columns > SLOTWISE_MAX_UNITS))
        return "columns: expected 1 to 275";
    if ((slot->reserved_count && !slot->reserved) || (slot->feedback_count && !slot->feedback))
        return "reserved, feedback: expected as many as their counts, got NULL";
    return NULL;
}

slotwise_status sw_write_slot(slotwise_client *client, const slotwise_slot *slot,
                              const slotwise_slot_extras *extras, slotwise_problem *problem) {
    const size_t flows = extras->flows ? extras->flows : slot->users;
    const char *fault = fault_of(slot, flows, client);
    if (fault)
        return sw_fail(problem, SLOTWISE_REFUSED, "%s", fault);

    msgpack_packer packer = begin_frame(&client->out);
    msgpack_pack_map(&packer, 3 + !!slot->backlog_bytes + !!slot->head_delay_s + !!slot->demand_bps +
                                  !!slot->rank + !!slot->symbols + !!slot->reserved_count +
                                  !!slot->feedback_count + !!extras->discarded_bytes +
                                  !!extras->head_frame_bytes + !!extras->max_grants + !!extras->cces +
                                  !!extras->headroom_db);
    pack_text(&packer, "slot");
    msgpack_pack_uint64(&packer, slot->number);
    pack_text(&packer, "users");
    msgpack_pack_array(&packer, slot->users);
    for (size_t i = 0; i < slot->users; ++i)
        pack_id(&packer, slot->ids[i]);
    pack_text(&packer, "channel");
    msgpack_pack_map(&packer, 1);
    if (!slot->users)
        pack_array(&packer, "sinr_db", "f4", "", 0, 1);
    else if (slot->cqi)
        pack_array(&packer, "cqi", "u1", slot->cqi, slot->users, slot->columns);
    else
        pack_array(&packer, "sinr_db", "f4", slot->sinr_db, slot->users, slot->columns);
    pack_array(&packer, "backlog_bytes", "f8", slot->backlog_bytes, flows, 1);
    pack_array(&packer, "head_delay_s", "f8", slot->head_delay_s, flows, 1);
    pack_array(&packer, "demand_bps", "f8", slot->demand_bps, flows, 1);
    pack_array(&packer, "discarded_bytes", "f8", extras->discarded_bytes, flows, 1);
    pack_array(&packer, "head_frame_bytes", "f8", extras->head_frame_bytes, flows, 1);
    pack_array(&packer, "rank", "u1", slot->rank, slot->users, 1);
    pack_array(&packer, "headroom_db", "f8", extras->headroom_db, slot->users, 1);
    pack_count(&packer, "max_grants", extras->max_grants);
    pack_count(&packer, "cces", extras->cces);
    if (slot->symbols) {
        pack_text(&packer, "symbols");
        msgpack_pack_unsigned_int(&packer, slot->symbols);
    }
    if (slot->reserved_count)
        pack_reserved(&packer, slot->reserved, slot->reserved_count);
    if (slot->feedback_count)
        pack_feedback(&packer, slot->feedback, slot->feedback_count);
    if (client->out.size > client->out.capacity)
        return sw_fail(problem, SLOTWISE_REFUSED,
                       "the slot takes %zu bytes, and max_users leaves room for %zu", client->out.size,
                       client->out.capacity);
    end_frame(&client->out);
    return SLOTWISE_OK;
}
