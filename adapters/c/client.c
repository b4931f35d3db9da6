/* Opening and closing a client, and its side of the lane. One frame is in flight, possibly over several
 * calls. */
#include "internal.h"

#include <string.h>
#include <unistd.h>

#define MOST_USERS 65536
#define RETRY_US 50000     /* Between attempts that fail to connect. */
#define GIVE_UP_US 2000000 /* A connection whose reply is this late is closed. */

static const char *fault_of(const slotwise_config *config) {
    if (!config->cell || !*config->cell || strlen(config->cell) > LONGEST_CELL)
        return "cell: expected an id of 1 to 128 characters";
    if (config->max_users < 1 || config->max_users > MOST_USERS)
        return "max_users: expected 1 to 65536";
    for (const char *letter = config->api_key; letter && *letter; ++letter)
        if (*letter < ' ' || *letter > '~' || letter - config->api_key >= LONGEST_KEY)
            return "api_key: expected up to 1024 characters of printable ASCII";
    return NULL;
}

static bool allocate_buffers(slotwise_client *client) {
    /* For each user, a slot has room for a row of floats and 16 items of HARQ feedback. A reply has room for
     * the user's rate and grant. For each flow, a slot has room for five values, and a reply for its rate,
     * its bytes, a drop and the reason why it is parked. */
    const size_t declared = client->max_users * SLOTWISE_MAX_USER_FLOWS;
    const size_t allowed = client->max_users + SLOTWISE_MAX_EXTRA_FLOWS;
    client->max_flows = declared < allowed ? declared : allowed;
    const size_t served = client->max_users < SLOTWISE_MAX_UNITS ? client->max_users : SLOTWISE_MAX_UNITS;
    client->out.capacity = 8192 + client->max_users * (4 * SLOTWISE_MAX_UNITS + 700) + client->max_flows * 40;
    client->in.capacity = 16384 + client->max_flows * 320 + served * 3 * SLOTWISE_MAX_UNITS;
    client->out.data = malloc(client->out.capacity);
    client->in.data = malloc(client->in.capacity);
    client->grants = calloc(client->max_users, sizeof *client->grants);
    client->zone = msgpack_zone_new(client->in.capacity * (sizeof(msgpack_object) + 8));
    return client->out.data && client->in.data && client->grants && client->zone;
}

slotwise_client *slotwise_open(const slotwise_config *config, slotwise_problem *problem) {
    slotwise_client draft = {.socket = -1, .max_users = config->max_users};
    const char *fault = fault_of(config);
    if (fault) {
        sw_fail(problem, SLOTWISE_REFUSED, "%s", fault);
        return NULL;
    }
    if (sw_resolve(&draft.http, "http", config->http, problem) ||
        sw_resolve(&draft.lane, "lane", config->lane, problem))
        return NULL;
    strcpy(draft.cell, config->cell);
    strcpy(draft.api_key, config->api_key ? config->api_key : "");
    slotwise_client *client = malloc(sizeof *client);
    if (client) {
        *client = draft;
        if (allocate_buffers(client))
            return client;
    }
    slotwise_close(client);
    sw_fail(problem, SLOTWISE_REFUSED, "out of memory");
    return NULL;
}

static void hang_up(slotwise_client *client) {
    if (client->socket >= 0)
        close(client->socket);
    client->retry_at = client->greeted ? 0 : sw_now() + RETRY_US;
    client->socket = -1;
    client->greeted = client->waiting = false;
}

void slotwise_close(slotwise_client *client) {
    if (!client)
        return;
    hang_up(client);
    msgpack_zone_free(client->zone);
    free(client->grants);
    free(client->in.data);
    free(client->out.data);
    free(client);
}

/* Send what is left of `out`, and receive what is left of its answer. */
static slotwise_status exchange(slotwise_client *client, int64_t deadline, slotwise_problem *problem) {
    sw_buffer *in = &client->in;
    if (!client->waiting) {
        client->waiting = true;
        client->asked_at = sw_now();
        in->size = FRAME_HEAD;
        in->done = 0;
    }
    slotwise_status status = sw_send(client->socket, &client->out, deadline, problem);
    if (status || (status = sw_receive(client->socket, in, deadline, problem)))
        return status;
    uint32_t length;
    memcpy(&length, in->data, FRAME_HEAD);
    if (length > in->capacity - FRAME_HEAD)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "a reply of %u bytes is too long: is %s the lane?",
                       length, client->lane.text);
    in->size = FRAME_HEAD + length;
    status = sw_receive(client->socket, in, deadline, problem);
    client->waiting = status != SLOTWISE_OK;
    return status;
}

/* Connect and send the first frame if need be. A late reply to an earlier slot is received and dropped. */
static slotwise_status settle(slotwise_client *client, int64_t deadline, slotwise_problem *problem) {
    slotwise_status status;
    if (client->socket < 0) {
        if ((status = sw_dial(&client->lane, &client->socket, problem)))
            return status;
        sw_write_greeting(client);
    }
    if (client->greeted && !client->waiting)
        return SLOTWISE_OK;
    if ((status = exchange(client, deadline, problem)) || client->greeted)
        return status;
    msgpack_object answer;
    status = sw_read_answer(client, &answer, problem);
    client->greeted = !status;
    return status;
}

static slotwise_status conclude(slotwise_client *client, slotwise_status status) {
    const bool dead = status == SLOTWISE_LATE && client->waiting && sw_now() - client->asked_at > GIVE_UP_US;
    if (dead || status == SLOTWISE_UNREACHABLE || (status == SLOTWISE_REFUSED && !client->greeted))
        hang_up(client);
    return status;
}

slotwise_status slotwise_connect(slotwise_client *client, uint32_t timeout_us, slotwise_problem *problem) {
    return conclude(client, settle(client, sw_now() + timeout_us, problem));
}

slotwise_status slotwise_schedule(slotwise_client *client, const slotwise_slot *slot, slotwise_reply *reply,
                                  uint32_t timeout_us, slotwise_problem *problem) {
    return slotwise_schedule_with(client, slot, &(slotwise_slot_extras){0}, reply, timeout_us, problem);
}

slotwise_status slotwise_schedule_with(slotwise_client *client, const slotwise_slot *slot,
                                       const slotwise_slot_extras *extras, slotwise_reply *reply,
                                       uint32_t timeout_us, slotwise_problem *problem) {
    const int64_t now = sw_now(), deadline = now + timeout_us;
    *reply = (slotwise_reply){.grants = client->grants};
    if (!extras)
        return sw_fail(problem, SLOTWISE_REFUSED, "extras: expected a slotwise_slot_extras, got NULL");
    if (client->socket < 0 && now < client->retry_at)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "waiting to connect to %s again", client->lane.text);
    slotwise_status status = settle(client, deadline, problem);
    if (!status && sw_now() >= deadline)
        status = sw_fail(problem, SLOTWISE_LATE, "no time was left to send the slot");
    if (!status)
        status = sw_write_slot(client, slot, extras, problem);
    if (!status)
        status = exchange(client, deadline, problem);
    if (!status)
        status = sw_read_reply(client, slot, reply, problem);
    return conclude(client, status);
}
