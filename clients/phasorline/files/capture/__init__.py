"""IEEE C37.118 streams in pcap and pcapng captures."""
