/* A client of Slotwise for C99 and C++, on Linux. Cells and users go over HTTP, and slots over the lane.
 *
 * Only slotwise_open allocates or looks up a name. Every other call returns by its deadline. Call
 * slotwise_connect and the two that schedule from one thread; the HTTP calls may come from any other. */
#ifndef SLOTWISE_H
#define SLOTWISE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SLOTWISE_MAX_UNITS 275
#define SLOTWISE_MAX_USER_FLOWS 32
#define SLOTWISE_MAX_EXTRA_FLOWS 4096 /* A slot has at most this many more flows than max_users. */

typedef struct slotwise_client slotwise_client;

typedef enum {
    SLOTWISE_OK,
    SLOTWISE_LATE,        /* The deadline passed. The reply is dropped when it comes. */
    SLOTWISE_UNREACHABLE, /* No connection, or an invalid reply. A later call connects again. */
    SLOTWISE_REFUSED      /* By the service or by this client. Nothing has changed. */
} slotwise_status;

/* Why a call did not return SLOTWISE_OK. Every call takes one, or NULL. */
typedef struct {
    char code[32]; /* The service's, such as "stale_slot"; or "late", "unreachable", "invalid_input". */
    char detail[480];
} slotwise_problem;

typedef struct {
    const char *http;    /* "host:port", without TLS */
    const char *lane;    /* "host:port", without TLS, or "unix:PATH" */
    const char *cell;    /* Its id. */
    const char *api_key; /* Or NULL. */
    size_t max_users;    /* In one slot, up to 65,536. It sizes the buffers. */
} slotwise_config;

typedef struct {
    uint16_t first, count;
} slotwise_prbs;

typedef struct {
    uint32_t user;
    uint64_t slot; /* Of the original grant. */
    bool ack;
} slotwise_feedback;

/* Zero it first: what is 0 or NULL is not sent. The fields are those of the API's slot. */
typedef struct {
    uint64_t number;
    size_t users;
    const uint32_t *ids;
    size_t columns;       /* Of the channel: 1, or the number of subbands or of units. */
    const uint8_t *cqi;   /* users x columns, row by row */
    const float *sinr_db; /* In place of cqi, which an uplink does not take. */
    const double *backlog_bytes, *head_delay_s, *demand_bps; /* A flow each. */
    const uint8_t *rank;                                     /* A user each. */
    unsigned symbols;
    const slotwise_prbs *reserved;
    size_t reserved_count;
    const slotwise_feedback *feedback;
    size_t feedback_count;
} slotwise_slot;

/* A slot's further fields, for slotwise_schedule_with. Zero it first: what is 0 or NULL is not sent. */
typedef struct {
    /* The length of the arrays that have a value for each flow: users in the slot's order, and each user's
     * flows as it declared them. A user that declared none has one. 0 stands for the number of users. */
    size_t flows;
    const double *discarded_bytes, *head_frame_bytes; /* A flow each. */
    const uint32_t *max_grants, *cces;                /* One value each, which may be 0. */
    const double *headroom_db; /* On the uplink, a user each: its power headroom for a grant of one PRB. */
} slotwise_slot_extras;

typedef struct {
    const char *id;
    uint32_t bytes; /* To take from its queue, with the MAC's and the RLC's headers. */
} slotwise_flow_bytes;

/* Under the link "cqi", the fields from `mcs` to `dmrs_res` are 0. On LTE, `dmrs_res` is 0. */
typedef struct {
    uint32_t user;
    char bitmap[SLOTWISE_MAX_UNITS + 1]; /* Text: '1' for each of the user's units, lowest first. */
    uint32_t bits;
    unsigned cqi, mcs, layers, prbs, first_prb;
    double power_offset_db;
    unsigned dmrs_res, aggregation_level;
    const slotwise_flow_bytes *flows; /* Those that get any bytes, dearest first. */
    size_t flow_count;                /* 0 for a user that declared none. */
} slotwise_grant;

/* A flow whose oldest frame can no longer arrive in time. Drop that frame before filling the block. */
typedef struct {
    uint32_t user;
    const char *flow; /* NULL for a user that declared none. */
} slotwise_drop;

/* All that it points to is valid until the next slot. Its counts are 0 after any failure. */
typedef struct {
    const slotwise_grant *grants; /* At most one for each of the slot's users. */
    size_t count;
    const slotwise_drop *drop; /* In the slot's order. */
    size_t drop_count;
} slotwise_reply;

/* Returns NULL for a bad config. Connects to nothing yet. */
slotwise_client *slotwise_open(const slotwise_config *config, slotwise_problem *problem);
void slotwise_close(slotwise_client *client);

/* `json` is the body of the API's route. */
slotwise_status slotwise_put_cell(const slotwise_client *client, const char *json, uint32_t timeout_us,
                                  slotwise_problem *problem);
slotwise_status slotwise_reset_cell(const slotwise_client *client, uint32_t timeout_us,
                                    slotwise_problem *problem);
slotwise_status slotwise_put_user(const slotwise_client *client, uint32_t user, const char *json,
                                  uint32_t timeout_us, slotwise_problem *problem);
slotwise_status slotwise_delete_user(const slotwise_client *client, uint32_t user, uint32_t timeout_us,
                                     slotwise_problem *problem);

/* Opens the lane ahead of the first slot, which would otherwise spend its own time on that. */
slotwise_status slotwise_connect(slotwise_client *client, uint32_t timeout_us, slotwise_problem *problem);

/* A slot is sent only once the one before has been answered, so none queue at a stalled service. */
slotwise_status slotwise_schedule(slotwise_client *client, const slotwise_slot *slot, slotwise_reply *reply,
                                  uint32_t timeout_us, slotwise_problem *problem);
/* The same, for a slot with flows, discards, frames, headroom or a control budget of its own. */
slotwise_status slotwise_schedule_with(slotwise_client *client, const slotwise_slot *slot,
                                       const slotwise_slot_extras *extras, slotwise_reply *reply,
                                       uint32_t timeout_us, slotwise_problem *problem);

#ifdef __cplusplus
}
#endif

#endif
