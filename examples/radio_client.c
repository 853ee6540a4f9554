/*
 * Signs CAMs through `secmace-obu run --socket`, and changes its addresses with the pseudonym.
 *
 *     cc -o radio_client radio_client.c
 *     ./radio_client SOCKET COUNT [FILE.pcap]
 *
 * It makes ten CAMs a second, of a car that stands still. A real stack hands each frame to its radio.
 */
#define _DEFAULT_SOURCE
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

enum { LATITUDE = 593500000, LONGITUDE = 180700000 }; /* in tenths of a microdegree */

struct answer { int status; char pseudonym[17]; size_t size; uint8_t body[2048]; };
struct identity { char pseudonym[17]; uint8_t mac[6]; uint32_t station_id; };
struct bits { uint8_t data[2200]; size_t count; };

static FILE *from_unit, *to_unit;

static void fail(const char *what, const char *why) {
    fprintf(stderr, "radio_client: %s: %s\n", what, why);
    exit(1);
}

static void connect_to(const char *path) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    struct timeval patience = {.tv_sec = 10};
    int fd = socket(AF_UNIX, SOCK_STREAM, 0);
    if (strlen(path) >= sizeof address.sun_path) fail(path, "the path is too long");
    strcpy(address.sun_path, path);
    if (connect(fd, (struct sockaddr *)&address, sizeof address)) fail(path, "cannot connect");
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    from_unit = fdopen(fd, "r");
    to_unit = fdopen(dup(fd), "w");
}

static struct answer ask(const char *request, const uint8_t *body, size_t size) {
    struct answer answer = {0};
    char line[256];
    fprintf(to_unit, "%s HTTP/1.1\r\nContent-Length: %zu\r\n\r\n", request, size);
    if (size) fwrite(body, 1, size, to_unit);
    fflush(to_unit);
    while (fgets(line, sizeof line, from_unit) && strcmp(line, "\r\n")) {
        sscanf(line, "HTTP/1.1 %d", &answer.status);
        sscanf(line, "Content-Length: %zu", &answer.size);
        sscanf(line, "Secmace-Pseudonym: %16s", answer.pseudonym);
    }
    if (!answer.status || answer.size >= sizeof answer.body ||
        fread(answer.body, 1, answer.size, from_unit) != answer.size)
        fail(request, "no answer");
    return answer;
}

/* Nothing in the new addresses may follow from the old ones. */
static void change(struct identity *own) {
    struct answer now = ask("GET /v1/pseudonym", NULL, 0);
    if (sscanf((char *)now.body, "{\"pseudonym\":\"%16[0-9a-f]", own->pseudonym) != 1)
        fail("the unit has no pseudonym", (char *)now.body);
    if (getentropy(own->mac, 6) || getentropy(&own->station_id, 4)) fail("getentropy", "failed");
    own->mac[0] = (own->mac[0] & 0xfc) | 0x02; /* unicast, locally administered */
}

static void put(struct bits *to, int width, uint64_t value) {
    for (; width--; to->count++) to->data[to->count / 8] |= (value >> width & 1) << (7 - to->count % 8);
}

static void put_bytes(struct bits *to, const uint8_t *bytes, size_t size) {
    while (size--) put(to, 8, *bytes++);
}

/* What is signed: GeoNetworking's common and single-hop headers, BTP-B, and the CAM in UPER. */
static struct bits packet(const struct identity *own, struct timeval now) {
    uint64_t tai_ms = (now.tv_sec - 1072915200 + 5) * 1000ULL + now.tv_usec / 1000;
    struct bits cam = {0}, all = {0};
    put(&cam, 16, 0x0202), put(&cam, 32, own->station_id), put(&cam, 16, tai_ms);
    put(&cam, 4, 0), put(&cam, 8, 5);                                  /* a passenger car */
    put(&cam, 31, LATITUDE + 900000000U), put(&cam, 32, LONGITUDE + 1800000000U);
    put(&cam, 12, 4095), put(&cam, 12, 4095), put(&cam, 12, 3601);     /* confidence unknown */
    put(&cam, 20, 900001), put(&cam, 4, 15);                           /* altitude unknown */
    put(&cam, 9, 0), put(&cam, 12, 0), put(&cam, 7, 126);              /* heading north */
    put(&cam, 14, 0), put(&cam, 7, 126), put(&cam, 2, 0);              /* speed 0, forward */
    put(&cam, 10, 44), put(&cam, 3, 0), put(&cam, 6, 17);              /* 4.5 m by 1.8 m */
    put(&cam, 9, 160), put(&cam, 7, 102);                              /* no acceleration */
    put(&cam, 11, 1023), put(&cam, 3, 7), put(&cam, 3, 2);             /* no curvature */
    put(&cam, 16, 32766), put(&cam, 4, 8);                             /* no yaw */
    size_t size = (cam.count + 7) / 8;

    put(&all, 32, 0x20500280), put(&all, 16, 4 + size), put(&all, 16, 0x0100);
    put(&all, 16, 5 << 10), put_bytes(&all, own->mac, 6), put(&all, 32, tai_ms);
    put(&all, 32, LATITUDE), put(&all, 32, LONGITUDE), put(&all, 64, 0);
    put(&all, 16, 2001), put(&all, 16, 0), put_bytes(&all, cam.data, size);
    return all;
}

static void record(FILE *pcap, const struct identity *own, const struct answer *signed_, struct timeval now) {
    struct bits frame = {0};
    put(&frame, 48, UINT64_MAX), put_bytes(&frame, own->mac, 6), put(&frame, 16, 0x8947);
    put(&frame, 32, 0x12000501); /* the basic header: a secured packet follows */
    put_bytes(&frame, signed_->body, signed_->size);
    uint32_t header[] = {now.tv_sec, now.tv_usec, frame.count / 8, frame.count / 8};
    fwrite(header, sizeof header, 1, pcap);
    fwrite(frame.data, 1, frame.count / 8, pcap);
}

int main(int argc, char **argv) {
    if (argc < 3 || argc > 4 || atoi(argv[2]) < 1) fail("usage", "radio_client SOCKET COUNT [FILE.pcap]");
    signal(SIGPIPE, SIG_IGN);
    connect_to(argv[1]);
    FILE *pcap = argc == 4 ? fopen(argv[3], "wb") : NULL;
    if (argc == 4 && !pcap) fail(argv[3], "cannot write");
    struct { uint32_t magic; uint16_t major, minor; uint32_t rest[4]; } head = {0xa1b2c3d4, 2, 4, {0, 0, 65535, 1}};
    if (pcap) fwrite(&head, sizeof head, 1, pcap);

    struct identity own;
    change(&own);
    for (int left = atoi(argv[2]); left;) {
        char request[80];
        struct timeval now;
        gettimeofday(&now, NULL);
        struct bits payload = packet(&own, now);
        /* Naming the pseudonym keeps the old addresses from ever going out under a new one. */
        snprintf(request, sizeof request, "POST /v1/sign?psid=36&pseudonym=%s", own.pseudonym);
        struct answer answer = ask(request, payload.data, payload.count / 8);
        if (answer.status == 412) {
            change(&own);
            continue;
        }
        if (answer.status != 200) fail("cannot sign", (char *)answer.body);
        printf("pseudonym %s, station %u, %zu bytes\n", answer.pseudonym, own.station_id, answer.size);
        if (pcap) record(pcap, &own, &answer, now);
        if (--left) usleep(100000);
    }
    if (pcap && fclose(pcap)) fail(argv[3], "cannot write");
    return 0;
}
