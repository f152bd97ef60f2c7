/* Packets over the serial line, as laid down in docs/formats.md. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint16_t rate_hz;
    uint8_t channels;
} Request;

void link_start(void);
void link_send(uint8_t kind, const void *payload, uint8_t length);
/* True once for each intact "set mode" packet. */
bool link_receive(Request *request);
