"""Doubts about what is done after the table: functions, joint tests, and tests or checks by draws."""
