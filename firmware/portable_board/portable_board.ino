// The sEMG board of mmtbox for an UNO R4, an ESP32 or a Pico, in plain Arduino calls.
// It speaks docs/formats.md. An UNO R3 or Nano keeps better time with emg_board.ino.

#if defined(ARDUINO_ARCH_AVR)
const uint8_t PINS[] = {A0, A1, A2, A3, A4, A5};
const uint8_t BITS = 10;
const uint32_t REFERENCE_MV = 5000;
#elif defined(ARDUINO_ARCH_RENESAS)
const uint8_t PINS[] = {A0, A1, A2, A3, A4, A5};
const uint8_t BITS = 12;
const uint32_t REFERENCE_MV = 5000;
#elif defined(ARDUINO_ARCH_RP2040)
const uint8_t PINS[] = {26, 27, 28};
const uint8_t BITS = 12;
const uint32_t REFERENCE_MV = 3300;
#define WRITE_IS_A_USB_PACKET
#elif defined(CONFIG_IDF_TARGET_ESP32)
const uint8_t PINS[] = {36, 39, 34, 35, 32, 33};  // those of ADC1, which the radio does not use
const uint8_t BITS = 12;
const uint32_t REFERENCE_MV = 3300;
#else
#error "Add your board's analogue pins, bits and reference voltage above."
#endif

const uint8_t PROTOCOL_VERSION = 1;
const uint32_t BAUD = 500000;
const uint16_t DEFAULT_RATE_HZ = 2000;
const uint8_t DEFAULT_CHANNELS = 3;
const uint16_t MIN_RATE_HZ = 1000;
const uint16_t MAX_RATE_HZ = 10000;
const uint32_t SECOND_US = 1000000;
// Sending one sample with its share of the framing takes this long. On an UNO R4, a write waits for it.
const uint32_t SEND_US = 23 * SECOND_US / BAUD;
// A frame that is later than this is counted as lost. One that is less late is taken at once.
const int32_t MAX_LATE_US = 2000;
const uint8_t SEQUENCE_BYTES = 4;
const uint8_t SAMPLE_BYTES = 96;
const uint8_t FRAMING_BYTES = 6;
const uint16_t QUEUE_BYTES = 512;
// One short of a USB packet, since a host holds a full one back until more follows.
const uint8_t WRITE_BYTES = 63;

uint8_t channels;
uint32_t period_us, read_us, due_us, greeted_us;
uint32_t next_frame, overruns;
uint8_t batch[SEQUENCE_BYTES + SAMPLE_BYTES], batch_bytes;
uint8_t queue[QUEUE_BYTES];
uint16_t queue_first, queue_count;
uint8_t request[FRAMING_BYTES + 3];

// CRC-16/CCITT-FALSE, a byte at a time.
uint16_t crc_with(uint16_t crc, uint8_t value) {
  uint8_t mixed = (crc >> 8) ^ value;
  mixed ^= mixed >> 4;
  return (crc << 8) ^ ((uint16_t)mixed << 12) ^ ((uint16_t)mixed << 5) ^ mixed;
}

void put_number(uint8_t *at, uint32_t value) {
  for (uint8_t index = 0; index < 4; index++) at[index] = value >> (8 * index);
}

void queue_byte(uint8_t value) { queue[(queue_first + queue_count++) % QUEUE_BYTES] = value; }

// False if the line has fallen so far behind that there is no room.
bool queue_packet(uint8_t kind, const uint8_t *payload, uint8_t length) {
  if (queue_count + length + FRAMING_BYTES > QUEUE_BYTES) return false;
  queue_byte(0xA5);
  queue_byte(0x5A);
  queue_byte(kind);
  queue_byte(length);
  uint16_t crc = crc_with(crc_with(0xFFFF, kind), length);
  for (uint8_t index = 0; index < length; index++) {
    queue_byte(payload[index]);
    crc = crc_with(crc, payload[index]);
  }
  queue_byte(crc);
  queue_byte(crc >> 8);
  return true;
}

uint8_t bytes_due() {
#ifdef WRITE_IS_A_USB_PACKET
  // A write waits until the host has taken the last one, however small. So there are only two for each batch.
  return next_frame % (SAMPLE_BYTES / 2 / (2 * channels)) ? 0 : WRITE_BYTES;
#else
  // Only a little more than one frame's worth, so that even a write that waits ends before the next frame.
  return 2 * channels + 4;
#endif
}

void send_some() {
  uint8_t bytes[WRITE_BYTES], count = bytes_due();
  if (count > queue_count) count = queue_count;
  for (uint8_t index = 0; index < count; index++) bytes[index] = queue[(queue_first + index) % QUEUE_BYTES];
  if (count) Serial.write(bytes, count);
  queue_first = (queue_first + count) % QUEUE_BYTES;
  queue_count -= count;
}

void greet() {
  uint8_t greeting[15] = {PROTOCOL_VERSION, channels, BITS};
  put_number(greeting + 3, 1000 * SECOND_US / period_us);
  put_number(greeting + 7, (REFERENCE_MV * 1000000ULL) >> BITS);
  put_number(greeting + 11, overruns);
  queue_packet('G', greeting, sizeof greeting);
  greeted_us = micros();
}

// Takes the nearest mode that this board's converter and line can keep up with.
void set_mode(uint16_t rate_hz, uint8_t wanted_channels) {
  wanted_channels = constrain(wanted_channels, (uint8_t)1, (uint8_t)sizeof PINS);
  uint32_t wanted_us = SECOND_US / constrain(rate_hz, MIN_RATE_HZ, MAX_RATE_HZ);
  uint32_t shortest_us = wanted_channels * (read_us + SEND_US) * 11 / 10;
  if (wanted_us < shortest_us) wanted_us = shortest_us;
  if (wanted_channels != channels || wanted_us != period_us) {
    channels = wanted_channels;
    period_us = wanted_us;
    next_frame = batch_bytes = 0;
    due_us = micros();
  }
  greet();
}

void end_batch() {
  if (batch_bytes && !queue_packet('S', batch, batch_bytes)) {
    overruns += (batch_bytes - SEQUENCE_BYTES) / (2 * channels);
  }
  batch_bytes = 0;
}

void take_frame() {
  if (!batch_bytes) {
    put_number(batch, next_frame);
    batch_bytes = SEQUENCE_BYTES;
  }
  for (uint8_t channel = 0; channel < channels; channel++) {
    uint16_t sample = analogRead(PINS[channel]);
    batch[batch_bytes++] = sample;
    batch[batch_bytes++] = sample >> 8;
  }
  next_frame++;
  due_us += period_us;
  if (batch_bytes + 2 * channels > SEQUENCE_BYTES + SAMPLE_BYTES) end_batch();
}

// The hole in the sequence numbers tells the box.
void skip_frames(uint32_t count) {
  end_batch();
  next_frame += count;
  overruns += count;
  due_us += count * period_us;
}

// The latest bytes are kept, and acted on when they make a whole "set mode" packet.
void listen_for_mode() {
  if (!Serial.available()) return;
  memmove(request, request + 1, sizeof request - 1);
  request[sizeof request - 1] = Serial.read();
  if (request[0] != 0xA5 || request[1] != 0x5A || request[2] != 'M' || request[3] != 3) return;
  uint16_t crc = 0xFFFF;
  for (uint8_t index = 2; index < 7; index++) crc = crc_with(crc, request[index]);
  if (crc == (request[7] | (uint16_t)request[8] << 8)) set_mode(request[4] | (uint16_t)request[5] << 8, request[6]);
}

void setup() {
  Serial.begin(BAUD);
#if !defined(ARDUINO_ARCH_AVR)
  analogReadResolution(BITS);
#endif
  // The first reading of a pin also sets it up, so the second round is the one that is timed.
  for (uint8_t round = 0; round < 2; round++) {
    uint32_t started_us = micros();
    for (uint8_t channel = 0; channel < sizeof PINS; channel++) analogRead(PINS[channel]);
    read_us = (uint32_t)(micros() - started_us) / sizeof PINS + 1;
  }
  set_mode(DEFAULT_RATE_HZ, DEFAULT_CHANNELS);
}

void loop() {
  int32_t late_us = micros() - due_us;
  if (late_us < 0) return;
  if (late_us > MAX_LATE_US) skip_frames(late_us / period_us);
  take_frame();
  send_some();
  listen_for_mode();
  if ((uint32_t)(micros() - greeted_us) >= SECOND_US) greet();
}
