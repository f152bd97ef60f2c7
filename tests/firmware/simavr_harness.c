/* Runs the firmware in simavr, with its serial line on a pseudo-terminal and a recording on its inputs.
 *
 * Usage: harness FIRMWARE.elf PTY_FD MILLIVOLTS_FILE CHANNELS
 * The file holds frames of uint16. Each input moves on one frame whenever it is converted, and all
 * start again when the firmware sets a mode. Each byte on standard input runs 20 ms, and is echoed. */
#include <avr_adc.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CLOCK_HZ 16000000
#define DIDR0_ADDRESS 0x7E
#define UCSR0A_ADDRESS 0xC0
#define UCSR0B_ADDRESS 0xC1
#define UDRE0_MASK 0x20
#define MAX_VALUES 4000000

static avr_t *avr;
static uint16_t millivolts[MAX_VALUES];
static size_t channels, frames, position[8], sent_count;
static uint8_t sent[8192];

static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused) {
    union { avr_adc_mux_t mux; uint32_t value; } trigger = {.value = value};
    unsigned input = trigger.mux.src;
    if (input >= channels) return;
    uint16_t level = millivolts[position[input]++ % frames * channels + input];
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0 + input), level);
}

static void on_mode_set(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused) {
    memset(position, 0, sizeof position);
}

/* simavr clears "ready to send" when the transmitter is turned off, as the Arduino core does at start,
 * and never sets it again. The chip leaves it set. */
static void on_uart_control(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused) {
    avr->data[UCSR0A_ADDRESS] |= UDRE0_MASK;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) { sent[sent_count++] = value; }

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    FILE *recording = argc == 5 ? fopen(argv[3], "rb") : NULL;
    int replies = dup(STDOUT_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* simavr chats on standard output */
    if (!recording || elf_read_firmware(argv[1], &firmware)) return 2;
    int pty = atoi(argv[2]);
    channels = atoi(argv[4]);
    frames = fread(millivolts, 2, MAX_VALUES, recording) / channels;

    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = CLOCK_HZ;
    avr->vcc = avr->avcc = avr->aref = 5000;
    uint32_t no_echo = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_echo);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
    avr_register_io_write(avr, DIDR0_ADDRESS, on_mode_set, NULL);
    avr_register_io_write(avr, UCSR0B_ADDRESS, on_uart_control, NULL);

    uint8_t step, heard[64];
    for (avr_cycle_count_t until = CLOCK_HZ / 50; read(STDIN_FILENO, &step, 1) == 1; until += CLOCK_HZ / 50) {
        ssize_t count = read(pty, heard, sizeof heard);
        for (ssize_t at = 0; at < count; at++)
            avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), heard[at]);
        while (avr->cycle < until)
            if (avr_run(avr) >= cpu_Done) return 1;
        if (write(pty, sent, sent_count) < 0 || write(replies, &step, 1) < 0) return 1;
        sent_count = 0;
    }
    return 0;
}
