include!(concat!(env!("OUT_DIR"), "/flowlog_shortest_paths.rs"));
