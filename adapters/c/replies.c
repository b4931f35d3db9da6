/* Reading the lane's replies. A value that does not fit its field is an error, and is never cut to size. */
#include "internal.h"

#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <string.h>

/* Nil where there is no such key. */
static msgpack_object field(msgpack_object map, const char *key) {
    const size_t length = strlen(key);
    for (size_t i = 0; map.type == MSGPACK_OBJECT_MAP && i < map.via.map.size; ++i) {
        const msgpack_object name = map.via.map.ptr[i].key;
        if (name.type == MSGPACK_OBJECT_STR && name.via.str.size == length &&
            !memcmp(name.via.str.ptr, key, length))
            return map.via.map.ptr[i].val;
    }
    return (msgpack_object){.type = MSGPACK_OBJECT_NIL};
}

/* Nil is 0. Anything else but an integer from 0 to `most` clears `*fits`. */
static uint32_t whole(msgpack_object value, uint32_t most, bool *fits) {
    if (value.type == MSGPACK_OBJECT_POSITIVE_INTEGER && value.via.u64 <= most)
        return (uint32_t)value.via.u64;
    if (value.type != MSGPACK_OBJECT_NIL)
        *fits = false;
    return 0;
}

/* Nil is 0, and anything else but a number is NaN. */
static double real(msgpack_object value) {
    switch (value.type) {
    case MSGPACK_OBJECT_FLOAT32:
    case MSGPACK_OBJECT_FLOAT64:
        return value.via.f64;
    case MSGPACK_OBJECT_POSITIVE_INTEGER:
        return (double)value.via.u64;
    case MSGPACK_OBJECT_NEGATIVE_INTEGER:
        return (double)value.via.i64;
    default:
        return value.type == MSGPACK_OBJECT_NIL ? 0 : NAN;
    }
}

/* False if it is not text, holds a NUL, or had to be cut. */
static bool copy_text(char *target, size_t capacity, msgpack_object value) {
    *target = '\0';
    if (value.type != MSGPACK_OBJECT_STR)
        return false;
    const size_t size = value.via.str.size < capacity ? value.via.str.size : capacity - 1;
    memcpy(target, value.via.str.ptr, size);
    target[size] = '\0';
    return strlen(target) == value.via.str.size;
}

slotwise_status sw_read_answer(slotwise_client *client, msgpack_object *answer, slotwise_problem *problem) {
    size_t offset = FRAME_HEAD;
    msgpack_zone_clear(client->zone);
    if (!sw_lengths_fit(client->in.data + offset, client->in.size - offset) ||
        msgpack_unpack(client->in.data, client->in.size, &offset, client->zone, answer) !=
            MSGPACK_UNPACK_SUCCESS ||
        answer->type != MSGPACK_OBJECT_MAP)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "the reply is not a MessagePack map");
    bool fits = true;
    const uint32_t status = whole(field(*answer, "status"), 599, &fits);
    if (!fits)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "the reply's status is not an HTTP status");
    if (!status)
        return SLOTWISE_OK;
    if (problem) {
        copy_text(problem->code, sizeof problem->code, field(*answer, "code"));
        copy_text(problem->detail, sizeof problem->detail, field(*answer, "detail"));
    }
    return sw_status_of(status);
}

/* The id must be written as this client writes it: decimal digits, with no sign, space or leading zero. */
static bool read_user(uint32_t *user, msgpack_object value) {
    char text[11];
    if (!copy_text(text, sizeof text, value) || !*text || text[strspn(text, "0123456789")])
        return false;
    const unsigned long long id = strtoull(text, NULL, 10);
    *user = (uint32_t)id;
    return id <= UINT32_MAX && (text[0] != '0' || !text[1]);
}

static bool read_bitmap(char *bitmap, msgpack_object value) {
    return copy_text(bitmap, SLOTWISE_MAX_UNITS + 1, value) && *bitmap && !bitmap[strspn(bitmap, "01")];
}

/* A copy in the zone, or NULL if it is not a flow's id. */
static const char *read_flow_id(msgpack_zone *zone, msgpack_object value) {
    if (value.type != MSGPACK_OBJECT_STR || !value.via.str.size)
        return NULL;
    char *id = msgpack_zone_malloc_no_align(zone, value.via.str.size + 1);
    return id && copy_text(id, value.via.str.size + 1, value) ? id : NULL;
}

/* Nil is an empty list. Anything else but a list of up to `most` items clears `*fits`. */
static msgpack_object_array list(msgpack_object value, size_t most, bool *fits) {
    if (value.type == MSGPACK_OBJECT_ARRAY && value.via.array.size <= most)
        return value.via.array;
    if (value.type != MSGPACK_OBJECT_NIL)
        *fits = false;
    return (msgpack_object_array){0};
}

/* Room in the zone for records that hold pointers. The zone itself may align to less. */
static void *records(msgpack_zone *zone, size_t size) {
    char *start = msgpack_zone_malloc_no_align(zone, size + sizeof(void *));
    return start ? start + -(uintptr_t)start % sizeof(void *) : NULL;
}

/* Each flow is named once, and their bytes fit the transport block if the link has one. */
static bool read_flows(slotwise_grant *grant, msgpack_zone *zone, msgpack_object value) {
    bool fits = true;
    const msgpack_object_array items = list(value, SLOTWISE_MAX_USER_FLOWS, &fits);
    slotwise_flow_bytes *flows = records(zone, items.size * sizeof *flows);
    uint64_t bytes = 0;
    for (size_t i = 0; flows && fits && i < items.size; ++i) {
        flows[i].id = read_flow_id(zone, field(items.ptr[i], "id"));
        flows[i].bytes = whole(field(items.ptr[i], "bytes"), UINT32_MAX, &fits);
        bytes += flows[i].bytes;
        fits = fits && flows[i].id;
        for (size_t earlier = 0; fits && earlier < i; ++earlier)
            fits = strcmp(flows[earlier].id, flows[i].id) != 0;
    }
    grant->flows = flows;
    grant->flow_count = items.size;
    return flows && fits && (!grant->prbs || bytes <= grant->bits / 8);
}

static bool read_grant(slotwise_grant *grant, msgpack_zone *zone, msgpack_object map) {
    bool fits = true;
    grant->bits = whole(field(map, "bits"), UINT32_MAX, &fits);
    grant->cqi = whole(field(map, "cqi"), UINT_MAX, &fits);
    grant->mcs = whole(field(map, "mcs"), UINT_MAX, &fits);
    grant->layers = whole(field(map, "layers"), UINT_MAX, &fits);
    grant->prbs = whole(field(map, "prbs"), UINT_MAX, &fits);
    grant->first_prb = whole(field(map, "first_prb"), UINT_MAX, &fits);
    grant->dmrs_res = whole(field(map, "dmrs_res"), UINT_MAX, &fits);
    grant->aggregation_level = whole(field(map, "aggregation_level"), UINT_MAX, &fits);
    grant->power_offset_db = real(field(map, "power_offset_db"));
    return fits && isfinite(grant->power_offset_db) && read_user(&grant->user, field(map, "user")) &&
           read_bitmap(grant->bitmap, field(map, "bitmap")) && read_flows(grant, zone, field(map, "flows"));
}

/* The search goes on from `*row` and wraps around, so grants in the slot's order take one pass in all. */
static bool is_in_slot(uint32_t user, const slotwise_slot *slot, size_t *row) {
    for (size_t tried = 0; tried < slot->users; ++tried) {
        if (slot->ids[*row] == user)
            return true;
        *row = *row + 1 < slot->users ? *row + 1 : 0;
    }
    return false;
}

static bool is_served(uint32_t user, const slotwise_grant *grants, size_t count) {
    for (size_t i = 0; i < count; ++i)
        if (grants[i].user == user)
            return true;
    return false;
}

/* They come in the slot's order, so one pass over its users finds them all. */
static bool read_drop(slotwise_reply *reply, const slotwise_slot *slot, slotwise_client *client,
                      msgpack_object value) {
    bool fits = true;
    const msgpack_object_array items = list(value, client->max_flows, &fits);
    slotwise_drop *drop = records(client->zone, items.size * sizeof *drop);
    if (!fits || !drop)
        return false;
    for (size_t i = 0, row = 0; i < items.size; ++i) {
        const msgpack_object flow = field(items.ptr[i], "flow");
        drop[i].flow = read_flow_id(client->zone, flow);
        if (!read_user(&drop[i].user, field(items.ptr[i], "user")) ||
            (!drop[i].flow && flow.type != MSGPACK_OBJECT_NIL))
            return false;
        while (row < slot->users && slot->ids[row] != drop[i].user)
            ++row;
        if (row == slot->users)
            return false;
    }
    reply->drop = drop;
    reply->drop_count = items.size;
    return true;
}

slotwise_status sw_read_reply(slotwise_client *client, const slotwise_slot *slot, slotwise_reply *reply,
                              slotwise_problem *problem) {
    msgpack_object answer;
    const slotwise_status status = sw_read_answer(client, &answer, problem);
    if (status)
        return status;
    const msgpack_object number = field(answer, "slot"), grants = field(answer, "grants");
    if (number.type != MSGPACK_OBJECT_POSITIVE_INTEGER || number.via.u64 != slot->number)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "the reply is not that to slot %" PRIu64, slot->number);
    if (grants.type != MSGPACK_OBJECT_ARRAY)
        return sw_fail(problem, SLOTWISE_REFUSED, "the cell makes no grants: give it the link mcs or cqi");
    const size_t count = grants.via.array.size;
    if (count > slot->users || count > SLOTWISE_MAX_UNITS)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "the reply has %zu grants, too many for the slot",
                       count);
    for (size_t i = 0, row = 0; i < count; ++i) {
        slotwise_grant *grant = &client->grants[i];
        if (!read_grant(grant, client->zone, grants.via.array.ptr[i]))
            return sw_fail(problem, SLOTWISE_UNREACHABLE,
                           "grant %zu of the reply does not fit a slotwise_grant", i);
        if (!is_in_slot(grant->user, slot, &row) || is_served(grant->user, client->grants, i))
            return sw_fail(problem, SLOTWISE_UNREACHABLE,
                           "grant %zu is to user %" PRIu32 ", who is not in the slot or has a grant already",
                           i, grant->user);
    }
    if (!read_drop(reply, slot, client, field(answer, "drop")))
        return sw_fail(problem, SLOTWISE_UNREACHABLE,
                       "the reply's drop is not a list of the slot's flows, in order");
    reply->count = count;
    return SLOTWISE_OK;
}
