// Logs of text that are no plain table. Each form has a test of a file's first lines, and a reader.
#pragma once

#include "logs/source.hpp"
#include "logs/text_file.hpp"

namespace keedmd::detail {

/// LabVIEW's measurement files (.lvm).
bool is_labview(const Names& head);
void read_labview(TextFile& file, const Request& request, Reading& reading);

/// The CSV export of TwinCAT Scope.
bool is_twincat(const Names& head);
void read_twincat(TextFile& file, const Request& request, Reading& reading);

/// ArduPilot's logs as text (.log).
bool is_ardupilot(const Names& head);
void read_ardupilot(TextFile& file, const Request& request, Reading& reading);

/// What a serial monitor captured: labelled values, or a table behind the monitor's own stamps.
bool is_serial_capture(const Names& head, const Request& request);
void read_serial_capture(TextFile& file, const Request& request, Reading& reading);

}  // namespace keedmd::detail
