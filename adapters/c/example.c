/* Three constant-rate flows through an NR cell for a second. Usage: c-example [HTTP LANE [TIMEOUT_US]] */
#include "slotwise.h"

#include <stdio.h>
#include <stdlib.h>

enum { USERS = 3, RBGS = 13, SLOTS = 2000, FIRST_RNTI = 17921, SETUP_US = 30000000 };
static const double SLOT_S = 0.0005, DEMAND_BPS[USERS] = {8e6, 4e6, 1e6};
static const char CELL[] =
    "{\"carrier\": {\"nr\": {\"bandwidth_hz\": 20e6, \"spacing_hz\": 30e3, \"unit\": \"rbg\","
    "\"data_symbols\": 12}, \"link\": \"mcs\", \"power_w\": 10}, \"users\": []}";

static slotwise_status set_up(slotwise_client *client, slotwise_problem *problem) {
    slotwise_status status = slotwise_put_cell(client, CELL, SETUP_US, problem);
    if (!status)
        status = slotwise_reset_cell(client, SETUP_US, problem); /* An earlier run left its slot number. */
    for (int user = 0; user < USERS && !status; ++user) {
        char json[64];
        snprintf(json, sizeof json, "{\"demand_bps\": %.0f}", DEMAND_BPS[user]);
        status = slotwise_put_user(client, FIRST_RNTI + user, json, SETUP_US, problem);
    }
    return status ? status : slotwise_connect(client, SETUP_US, problem);
}

static slotwise_status run(slotwise_client *client, uint32_t timeout_us, slotwise_problem *problem) {
    uint32_t ids[USERS];
    uint8_t cqi[USERS][RBGS];
    double queued[USERS] = {0}, delivered[USERS] = {0};
    slotwise_feedback feedback[USERS];
    slotwise_slot slot = {.users = USERS,
                          .ids = ids,
                          .columns = RBGS,
                          .cqi = cqi[0],
                          .backlog_bytes = queued,
                          .feedback = feedback};
    int missed = 0;

    for (; slot.number < SLOTS; ++slot.number) {
        for (int user = 0; user < USERS; ++user) {
            ids[user] = FIRST_RNTI + user;
            queued[user] += DEMAND_BPS[user] * SLOT_S / 8;
            for (int rbg = 0; rbg < RBGS; ++rbg)
                cqi[user][rbg] = 11 - 3 * user + rand() % 4;
        }
        slotwise_reply reply;
        const slotwise_status status = slotwise_schedule(client, &slot, &reply, timeout_us, problem);
        if (status == SLOTWISE_REFUSED)
            return status;
        missed += status != SLOTWISE_OK; /* A base station would use its own scheduler for this slot. */

        slot.feedback_count = reply.count;
        for (size_t i = 0; i < reply.count; ++i) {
            const slotwise_grant *grant = &reply.grants[i]; /* Its bitmap and mcs go into the DCI. */
            const int user = grant->user - FIRST_RNTI;
            feedback[i] = (slotwise_feedback){grant->user, slot.number, rand() % 10 != 0};
            if (feedback[i].ack) {
                const double bytes = grant->bits / 8. < queued[user] ? grant->bits / 8. : queued[user];
                queued[user] -= bytes;
                delivered[user] += bytes;
            }
        }
    }
    for (int user = 0; user < USERS; ++user)
        printf("user %d: %.2f of %.2f Mbit/s\n", FIRST_RNTI + user, 8e-6 * delivered[user] / (SLOTS * SLOT_S),
               1e-6 * DEMAND_BPS[user]);
    printf("%d of %d slots had no reply in time\n", missed, SLOTS);
    return SLOTWISE_OK;
}

int main(int argc, char **argv) {
    const slotwise_config config = {.http = argc > 1 ? argv[1] : "127.0.0.1:8000",
                                    .lane = argc > 2 ? argv[2] : "127.0.0.1:8001",
                                    .cell = "c-example",
                                    .api_key = getenv("SLOTWISE_API_KEY"),
                                    .max_users = USERS};
    slotwise_problem problem;
    slotwise_client *client = slotwise_open(&config, &problem);
    const bool failed =
        !client || set_up(client, &problem) || run(client, argc > 3 ? atoi(argv[3]) : 500, &problem);
    if (failed)
        fprintf(stderr, "%s: %s\n", problem.code, problem.detail);
    slotwise_close(client);
    return failed;
}
