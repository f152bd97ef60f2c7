# The recommended build. Redraw it with WireViz 0.4: wireviz -f s docs/wiring.yml
# tests/docs/test_wiring.py holds these pins to the default settings.
options:
  fontname: DejaVu Sans

connectors:
  Pi:
    type: Raspberry Pi header
    pins: [1, 3, 5, 6, 11, 13, 15, 14, 16, 17, 20]
    pinlabels: [3.3V, SDA, SCL, GND, GPIO17, GPIO27, GPIO22, GND, GPIO23, 3.3V, GND]
  Hub:
    type: Strip board, 4 rows
    pinlabels: [3.3V, SDA, SCL, GND]
  Screen:
    type: SSD1306 OLED
    pinlabels: [VCC, SDA, SCL, GND]
    notes: Address 0x3C
  Motion:
    type: GY-521 (MPU6050)
    pinlabels: [VCC, SDA, SCL, GND]
    notes: Address 0x68. Leave AD0 open
  Pad:
    type: NAU7802 breakout
    pinlabels: [VIN, SDA, SCL, GND, E+, E-, A+, A-]
    notes: Address 0x2A
  Cell:
    type: 50 kg load cell
    pinlabels: [red, black, green, white]
  Buttons:
    type: Three push buttons
    pinlabels: [Up, Down, OK, Common]
  Buzzer:
    type: DFR0032 buzzer module
    pinlabels: [Signal, VCC, GND]
  Arduino:
    type: Arduino UNO R3
    pinlabels: [A0, A1, A2, 5V, GND]
    notes: USB cable to the Pi
  Anterior: &amplifier
    type: SEN0240, gain 1000
    pinlabels: [A, "+", "-"]
    notes: Outside the case
  Middle: {<<: *amplifier}
  Posterior: {<<: *amplifier}

cables:
  Bus: &i2c
    colors: [RD, BU, YE, BK]
    length: 0.1
  Screen lead: {<<: *i2c}
  Arm lead: &outside
    colors: [RD, BU, YE, BK]
    length: 0.8
    notes: JST-XH plug at the case
  Pad lead: {<<: *outside}
  Cell lead:
    colors: [RD, BK, GN, WH]
  Button leads:
    colors: [WH, GY, GN, BK]
  Buzzer lead:
    colors: [GN, RD, BK]
  Lead 0: &gravity
    colors: [BU, RD, BK]
    length: 0.8
  Lead 1: {<<: *gravity}
  Lead 2: {<<: *gravity}

connections:
  - [{Pi: [1, 3, 5, 6]}, {Bus: [1, 2, 3, 4]}, {Hub: [1, 2, 3, 4]}]
  - [{Hub: [1, 2, 3, 4]}, {Screen lead: [1, 2, 3, 4]}, {Screen: [1, 2, 3, 4]}]
  - [{Hub: [1, 2, 3, 4]}, {Arm lead: [1, 2, 3, 4]}, {Motion: [1, 2, 3, 4]}]
  - [{Hub: [1, 2, 3, 4]}, {Pad lead: [1, 2, 3, 4]}, {Pad: [1, 2, 3, 4]}]
  - [{Pad: [5, 6, 7, 8]}, {Cell lead: [1, 2, 3, 4]}, {Cell: [1, 2, 3, 4]}]
  - [{Pi: [11, 13, 15, 14]}, {Button leads: [1, 2, 3, 4]}, {Buttons: [1, 2, 3, 4]}]
  - [{Pi: [16, 17, 20]}, {Buzzer lead: [1, 2, 3]}, {Buzzer: [1, 2, 3]}]
  - [{Arduino: [1, 4, 5]}, {Lead 0: [1, 2, 3]}, {Anterior: [1, 2, 3]}]
  - [{Arduino: [2, 4, 5]}, {Lead 1: [1, 2, 3]}, {Middle: [1, 2, 3]}]
  - [{Arduino: [3, 4, 5]}, {Lead 2: [1, 2, 3]}, {Posterior: [1, 2, 3]}]
