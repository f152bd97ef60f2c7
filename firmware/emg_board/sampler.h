/* Timer-driven sampling of inputs A0 to A5, into a queue of batches. */
#pragma once
#include <stdint.h>

#define MAX_CHANNELS 6
#define BATCH_BYTES 96 /* whole frames for up to 4 channels, and for 6; 5 leave a few bytes unused */

typedef struct {
    uint8_t channels;
    uint8_t bits;
    uint8_t prescaler_bits;
    uint16_t period_cycles; /* from one conversion to the next */
} Mode;

typedef struct {
    uint32_t first_frame;
    uint8_t samples[BATCH_BYTES];
} Batch;

/* The nearest mode that the converter and the serial line can sustain. */
Mode sampler_choose(uint16_t rate_hz, uint8_t channels);
void sampler_start(Mode mode);
uint8_t sampler_batch_bytes(void);
/* The oldest full batch, or null. It stays valid until sampler_release. */
const Batch *sampler_peek(void);
void sampler_release(void);
uint32_t sampler_overruns(void);
