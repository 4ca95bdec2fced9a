#![no_main]

use std::{env, fs};

use conclave_server::config::{Config, KEYS};

libfuzzer_sys::fuzz_target!(|input: (u8, bool, &str)| {
    let (key, is_in_file, value) = input;
    let folder = tempfile::tempdir().unwrap();
    let (config, secret) = (folder.path().join("conclave.toml"), folder.path().join("secret"));
    fs::write(&config, "").unwrap();
    let mut name = format!("CONCLAVE_{}", KEYS[usize::from(key) % KEYS.len()].name.to_uppercase());
    if is_in_file {
        fs::write(&secret, value).unwrap();
        name += "_FILE";
        env::set_var(&name, secret);
    } else {
        env::set_var(&name, value.replace('\0', ""));
    }
    let loaded = Config::load(Some(&config));
    env::remove_var(&name);
    match loaded {
        // As `config show` does.
        Ok(loaded) => loaded.config.values().iter().for_each(|(_, value)| drop(value.to_string())),
        Err(error) => assert!(format!("{error:#}").contains(&name), "{error:#}"),
    }
});
