"""The AC power flow, local controls, slopes, and the AR-OPF's bounds."""
