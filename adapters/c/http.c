/* Cells and users: one request on a connection of its own. */
#include "internal.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define LONGEST_HEAD (3 * LONGEST_CELL + LONGEST_KEY + LONGEST_ADDRESS + 256)

static size_t write_head(char *head, const slotwise_client *client, const char *method, const char *route,
                         size_t length) {
    char *end = head + sprintf(head, "%s /v1/cells/", method);
    for (const char *letter = client->cell; *letter; ++letter)
        end += sprintf(end, "%%%02X", (unsigned char)*letter);
    end += sprintf(end, "%s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n", route, client->http.text);
    if (*client->api_key)
        end += sprintf(end, "Authorization: Bearer %s\r\n", client->api_key);
    return end + sprintf(end, "Content-Type: application/json\r\nContent-Length: %zu\r\n\r\n", length) - head;
}

/* The JSON string that follows `opening`, less its backslashes. `target` stays as it is if there is none. */
static void copy_member(char *target, size_t capacity, const char *json, const char *opening) {
    const char *letter = strstr(json, opening);
    if (!letter)
        return;
    for (letter += strlen(opening); *letter && *letter != '"' && --capacity; ++letter) {
        letter += letter[0] == '\\' && letter[1];
        *target++ = *letter;
    }
    *target = '\0';
}

static slotwise_status read_response(const char *response, slotwise_problem *problem) {
    char digits[5];
    if (sscanf(response, "HTTP/1.%*1[01] %4[0-9]", digits) != 1 || strlen(digits) != 3)
        return sw_fail(problem, SLOTWISE_UNREACHABLE, "the reply is not HTTP");
    const unsigned code = atoi(digits);
    const slotwise_status status = sw_status_of(code);
    if (status && problem) {
        sw_fail(problem, status, "HTTP status %u", code);
        copy_member(problem->code, sizeof problem->code, response, "\"code\":\"");
        copy_member(problem->detail, sizeof problem->detail, response, "\"detail\":\"");
    }
    return status;
}

static slotwise_status request(const slotwise_client *client, const char *method, const char *route,
                               const char *json, uint32_t timeout_us, slotwise_problem *problem) {
    if (!json)
        return sw_fail(problem, SLOTWISE_REFUSED, "json: expected a body, got NULL");
    const int64_t deadline = sw_now() + timeout_us;
    char text[LONGEST_HEAD], response[4096] = "";
    sw_buffer head = {.data = text, .size = write_head(text, client, method, route, strlen(json))};
    sw_buffer body = {.data = (char *)json, .size = strlen(json)};
    sw_buffer in = {.data = response, .size = sizeof response - 1};
    int socket;
    slotwise_status status = sw_dial(&client->http, &socket, problem);
    if (status)
        return status;
    status = sw_send(socket, &head, deadline, problem);
    if (!status)
        status = sw_send(socket, &body, deadline, problem);
    if (!status)
        status = sw_receive(socket, &in, deadline, problem);
    close(socket);
    /* The response ends when the connection closes. Only its first bytes are needed, so the rest may be cut.
     */
    return in.done ? read_response(response, problem) : status;
}

static slotwise_status request_on_user(const slotwise_client *client, const char *method, uint32_t user,
                                       const char *json, uint32_t timeout_us, slotwise_problem *problem) {
    char route[32];
    snprintf(route, sizeof route, "/users/%lu", (unsigned long)user);
    return request(client, method, route, json, timeout_us, problem);
}

slotwise_status slotwise_put_cell(const slotwise_client *client, const char *json, uint32_t timeout_us,
                                  slotwise_problem *problem) {
    return request(client, "PUT", "", json, timeout_us, problem);
}

slotwise_status slotwise_reset_cell(const slotwise_client *client, uint32_t timeout_us,
                                    slotwise_problem *problem) {
    return request(client, "POST", "/reset", "", timeout_us, problem);
}

slotwise_status slotwise_put_user(const slotwise_client *client, uint32_t user, const char *json,
                                  uint32_t timeout_us, slotwise_problem *problem) {
    return request_on_user(client, "PUT", user, json, timeout_us, problem);
}

slotwise_status slotwise_delete_user(const slotwise_client *client, uint32_t user, uint32_t timeout_us,
                                     slotwise_problem *problem) {
    return request_on_user(client, "DELETE", user, "", timeout_us, problem);
}
