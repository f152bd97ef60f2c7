/* Runs the portable sketch on this computer, as a 32-bit board whose writes wait, like an UNO R4's or a Pico's.
 *
 * It is driven as simavr_harness.c is, and ignores its first argument. Compile it with the macro of a
 * board. Its clock wraps one second after the start, and STALL_US holds it up once, half a second later. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <algorithm>
#include <vector>

#define constrain std::clamp
enum { A0 = 14, A1, A2, A3, A4, A5 };

enum { HOST_POLL_US = 1000 };

static uint64_t now_us;
static int pty, resolution_bits = 10;
static std::vector<uint8_t> heard, sent;

static uint32_t micros() { return ++now_us - 1000000; }
static void analogReadResolution(int bits) { resolution_bits = bits; }
static int analogRead(uint8_t pin);

static struct {
    void begin(uint32_t) {}
    int available() { return heard.size(); }
    int read() {
        int first = heard.front();
        heard.erase(heard.begin());
        return first;
    }
    void write(const uint8_t *bytes, size_t count) {
#ifdef ARDUINO_ARCH_RP2040
        /* As the Mbed core's USBCDC: each packet waits until the host has taken the one before. */
        static uint64_t taken_us;
        for (size_t first = 0; first < count; first += 64) {
            now_us = std::max(now_us, taken_us) + 20;
            taken_us = (now_us / HOST_POLL_US + 1) * HOST_POLL_US;
        }
#else
        now_us += 20 * count;
#endif
        sent.insert(sent.end(), bytes, bytes + count);
    }
} Serial;

#include "../../firmware/portable_board/portable_board.ino"

static uint16_t millivolts[100000];
static size_t inputs, frames, position[6];

static int analogRead(uint8_t pin) {
    now_us += 25;
    size_t input = std::find(PINS, PINS + sizeof PINS, pin) - PINS;
    if (input >= inputs) return 0;
    return (millivolts[position[input]++ % frames * inputs + input] << resolution_bits) / REFERENCE_MV;
}

int main(int, char **argv) {
    pty = atoi(argv[2]);
    inputs = atoi(argv[4]);
    frames = fread(millivolts, 2, sizeof millivolts / 2, fopen(argv[3], "rb")) / inputs;
    setup();
    uint8_t step, bytes[64];
    for (uint64_t until_us = 20000; read(STDIN_FILENO, &step, 1) == 1; until_us += 20000) {
        heard.insert(heard.end(), bytes, bytes + std::max(read(pty, bytes, sizeof bytes), (ssize_t)0));
        if (until_us == 1500000) now_us += STALL_US;
        while (now_us < until_us) loop();
        if (write(pty, sent.data(), sent.size()) < 0 || write(STDOUT_FILENO, &step, 1) < 0) return 1;
        sent.clear();
    }
}
