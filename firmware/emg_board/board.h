#pragma once

void board_setup(void);
void board_loop(void);
