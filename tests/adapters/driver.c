/* The C client under a test's command: a call for each line of input, and its outcome as a line of output.
 * Usage: driver HTTP LANE CELL MAX_USERS [API_KEY] */
#include "slotwise.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SETUP_US = 60000000, MOST = 4000 };

int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void *, size_t),
                                              void (*)(const volatile void *));
static int allocations;
static void on_malloc(const volatile void *block, size_t size) {
    allocations += block && size;
}
static void on_free(const volatile void *block) {
    (void)block;
}

/* Users 1 to `users`. "plain" sends a flat SINR alone, and "full" every other field. "flows" adds the
 * extras, and its last number counts the flows instead of the feedback. "uplink" is "plain" with headroom. */
static slotwise_status schedule(slotwise_client *client, const char *line, slotwise_reply *reply,
                                slotwise_problem *problem) {
    static uint32_t ids[MOST];
    static uint8_t cqi[MOST][13], rank[MOST];
    static float sinr_db[MOST];
    static double backlog_bytes[MOST], head_delay_s[MOST], demand_bps[MOST];
    static double discarded_bytes[MOST], head_frame_bytes[MOST], headroom_db[MOST];
    static slotwise_feedback feedback[MOST];
    const slotwise_prbs reserved[] = {{0, 5}, {48, 1}};
    unsigned long number, timeout_us, users, words = 0;
    char form[8];
    if (sscanf(line, "%7s %lu %lu %lu %lu", form, &number, &timeout_us, &users, &words) < 4)
        abort();
    for (unsigned i = 0; i < MOST; ++i) {
        ids[i] = i + 1;
        for (unsigned rbg = 0; rbg < 13; ++rbg)
            cqi[i][rbg] = 3 + (5 * i + rbg) % 13;
        rank[i] = 1 + i % 2;
        sinr_db[i] = 12.5;
        backlog_bytes[i] = 300 * (i + 1);
        head_delay_s[i] = 0.001;
        demand_bps[i] = 1e6;
        discarded_bytes[i] = 10 * i;
        head_frame_bytes[i] = 200 * (i + 1);
        headroom_db[i] = 12.25 - 7.0 * i;
        feedback[i] = (slotwise_feedback){i + 1, number - 1, i % 2};
    }
    const slotwise_slot plain = {
        .number = number, .users = users, .ids = ids, .columns = 1, .sinr_db = sinr_db};
    const slotwise_slot full = {number,       users,      ids,  13, cqi[0],   NULL, backlog_bytes,
                                head_delay_s, demand_bps, rank, 9,  reserved, 2,    feedback,
                                words};
    allocations = 0;
    if (!strcmp(form, "flows")) {
        const uint32_t max_grants = number % 4, cces = 2 + number % 7;
        const slotwise_slot_extras extras = {words, discarded_bytes, head_frame_bytes, &max_grants, &cces, NULL};
        slotwise_slot slot = full;
        slot.feedback_count = 0;
        return slotwise_schedule_with(client, &slot, &extras, reply, timeout_us, problem);
    }
    if (!strcmp(form, "uplink")) {
        const slotwise_slot_extras extras = {.headroom_db = headroom_db};
        return slotwise_schedule_with(client, &plain, &extras, reply, timeout_us, problem);
    }
    return slotwise_schedule(client, strcmp(form, "full") ? &plain : &full, reply, timeout_us, problem);
}

int main(int argc, char **argv) {
    const slotwise_config config = {argv[1], argv[2], argv[3], argc > 5 ? argv[5] : NULL, atoi(argv[4])};
    slotwise_problem problem;
    slotwise_client *client = slotwise_open(&config, &problem);
    if (!client) {
        fputs(problem.detail, stderr);
        return 2;
    }
    __sanitizer_install_malloc_and_free_hooks(on_malloc, on_free);
    for (char line[1000]; fgets(line, sizeof line, stdin); fflush(stdout)) {
        slotwise_reply reply = {0};
        slotwise_status status;
        char *rest = strchr(line, ' ');
        problem = (slotwise_problem){"ok", ""};
        if (!strncmp(line, "cell", 4))
            status = slotwise_put_cell(client, rest, SETUP_US, &problem);
        else if (!strncmp(line, "user", 4))
            status = slotwise_put_user(client, atoi(rest), strchr(rest, '{'), SETUP_US, &problem);
        else if (!strncmp(line, "delete", 6))
            status = slotwise_delete_user(client, atoi(rest), atoi(strchr(rest + 1, ' ')), &problem);
        else if (!strncmp(line, "connect", 7))
            status = slotwise_connect(client, SETUP_US, &problem);
        else
            status = schedule(client, line, &reply, &problem);
        const int allocated = allocations;
        printf("%d\t%s\t%s\t%d\t[", status, problem.code, problem.detail, allocated);
        for (size_t i = 0; i < reply.count; ++i) {
            const slotwise_grant *g = &reply.grants[i];
            printf("%s[\"%u\", \"%s\", %u, %u, %u, %u, %u, %u, %.17g, %u, %u, [", i ? ", " : "", g->user,
                   g->bitmap, g->bits, g->cqi, g->mcs, g->layers, g->prbs, g->first_prb, g->power_offset_db,
                   g->dmrs_res, g->aggregation_level);
            for (size_t f = 0; f < g->flow_count; ++f)
                printf("%s[\"%s\", %u]", f ? ", " : "", g->flows[f].id, g->flows[f].bytes);
            printf("]]");
        }
        printf("]\t[");
        for (size_t i = 0; i < reply.drop_count; ++i)
            printf("%s[\"%u\", \"%s\"]", i ? ", " : "", reply.drop[i].user,
                   reply.drop[i].flow ? reply.drop[i].flow : "");
        puts("]");
    }
    slotwise_close(client);
    return 0;
}
