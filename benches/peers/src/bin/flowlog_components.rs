include!(concat!(env!("OUT_DIR"), "/flowlog_components.rs"));
