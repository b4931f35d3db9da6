/* What the client's files share. Times are microseconds of the monotonic clock. */
#ifndef SLOTWISE_INTERNAL_H
#define SLOTWISE_INTERNAL_H

#include "slotwise.h"

#include <msgpack.h>
#include <sys/socket.h>

#define LONGEST_CELL 512 /* 128 characters of UTF-8 */
#define LONGEST_KEY 1024
#define LONGEST_ADDRESS 270
#define FRAME_HEAD 4

typedef struct {
    struct sockaddr_storage socket;
    socklen_t size;
    char text[LONGEST_ADDRESS + 1];
} sw_address;

/* `done` of its `size` bytes have been sent or received. */
typedef struct {
    char *data;
    size_t capacity, size, done;
} sw_buffer;

struct slotwise_client {
    sw_address http, lane;
    char cell[LONGEST_CELL + 1], api_key[LONGEST_KEY + 1];
    size_t max_users, max_flows;
    slotwise_grant *grants;
    msgpack_zone *zone; /* Holds the parsed form of any frame that fits `in`, and a reply's flows. */
    sw_buffer out, in;
    int socket;   /* -1 while closed. */
    bool greeted; /* The service has accepted the first frame. */
    bool waiting; /* The frame in `out` has not been answered. */
    int64_t asked_at, retry_at;
};

/* problem.c */
slotwise_status sw_fail(slotwise_problem *problem, slotwise_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
slotwise_status sw_status_of(uint64_t http_status);

/* socket.c */
int64_t sw_now(void);
slotwise_status sw_resolve(sw_address *address, const char *name, const char *text,
                           slotwise_problem *problem);
slotwise_status sw_dial(const sw_address *address, int *opened, slotwise_problem *problem);
slotwise_status sw_send(int socket, sw_buffer *buffer, int64_t deadline, slotwise_problem *problem);
slotwise_status sw_receive(int socket, sw_buffer *buffer, int64_t deadline, slotwise_problem *problem);

/* frames.c: these write to the client's `out`. */
void sw_write_greeting(slotwise_client *client);
slotwise_status sw_write_slot(slotwise_client *client, const slotwise_slot *slot,
                              const slotwise_slot_extras *extras, slotwise_problem *problem);

/* lengths.c: true if the bytes are one MessagePack value that holds all that its lengths declare. */
bool sw_lengths_fit(const char *data, size_t size);

/* replies.c: these read from the client's `in`. */
slotwise_status sw_read_answer(slotwise_client *client, msgpack_object *answer, slotwise_problem *problem);
slotwise_status sw_read_reply(slotwise_client *client, const slotwise_slot *slot, slotwise_reply *reply,
                              slotwise_problem *problem);

#endif
