"""Fields as plain arrays, and as files for ParaView."""
