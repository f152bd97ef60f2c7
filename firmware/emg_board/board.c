/* Sends what the sampler has taken, greets once a second, and changes mode when the box asks. */
#include "board.h"

#include <avr/interrupt.h>
#include <avr/io.h>

#include "link.h"
#include "sampler.h"

#define PROTOCOL_VERSION 1
#define REFERENCE_MV 5000
#define DEFAULT_RATE_HZ 2000
#define DEFAULT_CHANNELS 3

/* The AVR is little-endian and pads nothing, so structures go on the wire as they are. */
static struct {
    uint8_t version, channels, bits;
    uint32_t rate_mhz, step_nv, overruns;
} greeting;

static Mode mode;
static uint32_t greeted_at_frame;
static uint16_t frames_between_greetings;

static void greet(void) {
    greeting.overruns = sampler_overruns();
    link_send('G', &greeting, sizeof greeting);
}

static void enter(Mode wanted) {
    mode = wanted;
    uint32_t frame_cycles = (uint32_t)mode.period_cycles * mode.channels;
    frames_between_greetings = F_CPU / frame_cycles;
    greeting.version = PROTOCOL_VERSION;
    greeting.channels = mode.channels;
    greeting.bits = mode.bits;
    greeting.rate_mhz = frames_between_greetings * 1000UL + F_CPU % frame_cycles * 1000 / frame_cycles;
    greeting.step_nv = (REFERENCE_MV * 1000000ULL) >> mode.bits;
    greeted_at_frame = 0;
    sampler_start(mode);
}

void board_setup(void) {
    TIMSK0 = 0; /* the Arduino core's millisecond tick would jitter the sampling */
    link_start();
    enter(sampler_choose(DEFAULT_RATE_HZ, DEFAULT_CHANNELS));
    sei();
    greet();
}

void board_loop(void) {
    Request request;
    if (link_receive(&request)) {
        Mode wanted = sampler_choose(request.rate_hz, request.channels);
        if (wanted.channels != mode.channels || wanted.period_cycles != mode.period_cycles) enter(wanted);
        greet();
    }
    const Batch *batch = sampler_peek();
    if (!batch) return;
    uint32_t frame = batch->first_frame;
    link_send('S', batch, sizeof batch->first_frame + sampler_batch_bytes());
    sampler_release();
    if (frame - greeted_at_frame >= frames_between_greetings) {
        greeted_at_frame = frame;
        greet();
    }
}
