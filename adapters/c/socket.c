/* Sockets that never block past a deadline. */
#define _GNU_SOURCE /* ppoll */
#include "internal.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

int64_t sw_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static slotwise_status resolve_path(sw_address *address, const char *name, const char *path,
                                    slotwise_problem *problem) {
    struct sockaddr_un local = {.sun_family = AF_UNIX};
    if (!*path || strlen(path) >= sizeof local.sun_path)
        return sw_fail(problem, SLOTWISE_REFUSED, "%s: expected a path of 1 to %zu bytes", name,
                       sizeof local.sun_path - 1);
    strcpy(local.sun_path, path);
    memcpy(&address->socket, &local, address->size = sizeof local);
    return SLOTWISE_OK;
}

slotwise_status sw_resolve(sw_address *address, const char *name, const char *text,
                           slotwise_problem *problem) {
    if (!text || strlen(text) > LONGEST_ADDRESS)
        return sw_fail(problem, SLOTWISE_REFUSED, "%s: expected host:port", name);
    strcpy(address->text, text);
    if (!strncmp(text, "unix:", 5))
        return resolve_path(address, name, text + 5, problem);

    char host[256], port[6];
    int end = 0;
    if (sscanf(text, "[%255[0-9a-fA-F:.]]:%5[0-9]%n", host, port, &end) != 2)
        sscanf(text, "%255[-0-9a-zA-Z._]:%5[0-9]%n", host, port, &end);
    if (!end || text[end] || atoi(port) < 1 || atoi(port) > 65535)
        return sw_fail(problem, SLOTWISE_REFUSED, "%s: expected host:port, got '%s'", name, text);

    struct addrinfo *found, wanted = {.ai_socktype = SOCK_STREAM};
    const int error = getaddrinfo(host, port, &wanted, &found);
    if (error)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "%s: %s: %s", name, host, gai_strerror(error));
    const struct addrinfo *chosen = found; /* IPv4 if there is one, as the service listens by default. */
    while (chosen->ai_family != AF_INET && chosen->ai_next)
        chosen = chosen->ai_next;
    memcpy(&address->socket, chosen->ai_addr, address->size = chosen->ai_addrlen);
    freeaddrinfo(found);
    return SLOTWISE_OK;
}

static slotwise_status broken(slotwise_problem *problem) {
    char text[128];
    return sw_fail(problem, SLOTWISE_UNREACHABLE, "no connection to the service: %s",
                   strerror_r(errno, text, sizeof text));
}

/* Only starts to connect: the first send waits for the outcome. */
slotwise_status sw_dial(const sw_address *address, int *opened, slotwise_problem *problem) {
    const int on = 1, family = address->socket.ss_family;
    *opened = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (*opened < 0)
        return broken(problem);
    if (family != AF_UNIX)
        setsockopt(*opened, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (!connect(*opened, (const struct sockaddr *)&address->socket, address->size) || errno == EINPROGRESS)
        return SLOTWISE_OK;
    const slotwise_status status = broken(problem);
    close(*opened);
    *opened = -1;
    return status;
}

/* After a send or a receive that failed: SLOTWISE_OK to try it again. */
static slotwise_status wait_for(int socket, short event, int64_t deadline, slotwise_problem *problem) {
    if (errno != EAGAIN && errno != EINTR)
        return broken(problem);
    const int64_t left = deadline - sw_now();
    if (left <= 0)
        return sw_fail(problem, SLOTWISE_LATE, "no reply by the deadline");
    const struct timespec span = {left / 1000000, left % 1000000 * 1000};
    struct pollfd watched = {socket, event, 0};
    return ppoll(&watched, 1, &span, NULL) < 0 && errno != EINTR ? broken(problem) : SLOTWISE_OK;
}

slotwise_status sw_send(int socket, sw_buffer *buffer, int64_t deadline, slotwise_problem *problem) {
    slotwise_status status = SLOTWISE_OK;
    while (!status && buffer->done < buffer->size) {
        const ssize_t sent =
            send(socket, buffer->data + buffer->done, buffer->size - buffer->done, MSG_NOSIGNAL);
        if (sent < 0)
            status = wait_for(socket, POLLOUT, deadline, problem);
        else
            buffer->done += sent;
    }
    return status;
}

slotwise_status sw_receive(int socket, sw_buffer *buffer, int64_t deadline, slotwise_problem *problem) {
    slotwise_status status = SLOTWISE_OK;
    while (!status && buffer->done < buffer->size) {
        const ssize_t got = recv(socket, buffer->data + buffer->done, buffer->size - buffer->done, 0);
        if (got < 0)
            status = wait_for(socket, POLLIN, deadline, problem);
        else if (got == 0)
            status = sw_fail(problem, SLOTWISE_UNREACHABLE, "the service closed the connection");
        else
            buffer->done += got;
    }
    return status;
}
