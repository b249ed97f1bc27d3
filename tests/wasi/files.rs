//! Files and folders.

use std::fs;

use crate::*;

const FOLDER: u64 = 3;
const FILE: u64 = 4;
const LINK: u64 = 7;

#[test]
fn a_file_is_written_sought_and_read_past_empty_buffers_to_its_end() {
    let (mut guest, folder) = Guest::in_folder();
    assert_eq!(guest.open("f", 0, READ), Err(errno::NOENT));
    let fd = guest.open("f", CREATE | EXCLUSIVE, READ | WRITE).unwrap();
    assert_eq!(guest.open("f", CREATE | EXCLUSIVE, WRITE), Err(errno::EXIST));
    assert_eq!(guest.write(fd, &["", "hello", "", "", ", world", ""]), Ok(12));
    assert_eq!((guest.write(fd, &[]), guest.write(fd, &[""])), (Ok(0), Ok(0)));
    assert_eq!(guest.ask("fd_seek", &[fd, -11_i64 as u64, 1], 8), Ok(1));
    assert_eq!(guest.ask("fd_seek", &[fd, -2_i64 as u64, 1], 8), Err(errno::INVAL));
    assert_eq!(guest.read(fd, &[0, 3, 0, 4]).unwrap(), "ello, w");
    assert_eq!(guest.read(fd, &[2, 100, 100]).unwrap(), "orld");
    assert_eq!((guest.read(fd, &[8]).unwrap().as_str(), guest.ask("fd_tell", &[fd], 8)), ("", Ok(12)));

    let buffers = [guest.put("J"), guest.put("E")];
    let [vectors, count] = guest.vectors(&buffers);
    assert_eq!(guest.ask("fd_pwrite", &[fd, vectors, count, 0], 4), Ok(2));
    assert_eq!(guest.ask("fd_pread", &[fd, vectors, count, 10], 4), Ok(2));
    assert_eq!([guest.bytes(buffers[0][0], 1), guest.bytes(buffers[1][0], 1)], [b"l", b"d"]);
    assert_eq!(guest.ask("fd_tell", &[fd], 8), Ok(12));

    guest.call("fd_filestat_set_size", &[fd, 5]).unwrap();
    guest.call("fd_allocate", &[fd, 4, 3]).unwrap();
    guest.call("fd_advise", &[fd, 0, 7, 1]).and(guest.call("fd_sync", &[fd])).unwrap();
    guest.call("fd_datasync", &[fd]).and(guest.call("fd_close", &[fd])).unwrap();
    assert_eq!(fs::read(folder.path().join("f")).unwrap(), b"JEllo\0\0");
    assert_eq!(guest.call("fd_close", &[fd]), Err(errno::BADF));
    assert_eq!((guest.open("f", TRUNCATE, WRITE), guest.stat(0, "f")), (Ok(fd), Ok((FILE, 0))));
}

#[test]
fn append_mode_writes_at_the_end_wherever_the_position_is() {
    let (mut guest, folder) = Guest::in_folder();
    fs::write(folder.path().join("log"), "one").unwrap();
    let fd = guest.open_in(ROOT, 0, "log", CREATE, READ | WRITE, APPEND).unwrap();
    guest.call("fd_fdstat_get", &[fd, OUT]).unwrap();
    assert_eq!((guest.number(OUT, 1), guest.number(OUT + 2, 2)), (FILE, APPEND));
    for (flags, text) in [(APPEND, " two"), (0, "ONE"), (APPEND, " three")] {
        guest.call("fd_fdstat_set_flags", &[fd, flags]).unwrap();
        guest.ask("fd_seek", &[fd, 0, 0], 8).and(guest.write(fd, &[text])).unwrap();
    }
    assert_eq!(guest.ask("fd_tell", &[fd], 8), Ok(13));
    assert_eq!(fs::read_to_string(folder.path().join("log")).unwrap(), "ONE two three");
}

/// Lists a folder as wasi-libc does, and calls `each` with every name as it is found.
fn list(guest: &mut Guest, room: u64, mut each: impl FnMut(&mut Guest, &str)) -> Vec<String> {
    let (mut names, mut cookie, [buffer, _]) = (vec![], 0, guest.put(vec![0; room as usize]));
    loop {
        let (used, mut at) = (guest.ask("fd_readdir", &[ROOT, buffer, room, cookie], 4).unwrap(), 0);
        while at + 24 <= used && at + 24 + guest.number(buffer + at + 16, 4) <= used {
            let len = guest.number(buffer + at + 16, 4);
            names.push(String::from_utf8(guest.bytes(buffer + at + 24, len).to_vec()).unwrap());
            (cookie, at) = (guest.number(buffer + at, 8), at + 24 + len);
            each(guest, names.last().unwrap());
        }
        if used < room {
            names.sort();
            return names;
        }
    }
}

#[test]
fn hundreds_of_long_names_are_listed_once_each_even_while_they_are_deleted() {
    let (mut guest, folder) = Guest::in_folder();
    let names: Vec<_> = (0..700).map(|n| format!("{n:03}{}", "é".repeat(80 + n % 47))).collect();
    names.iter().for_each(|name| fs::write(folder.path().join(name), "").unwrap());
    let expected = [vec![".".to_owned(), "..".to_owned()], names].concat();
    for room in [279, 300, 4096, 1 << 20] {
        assert_eq!(list(&mut guest, room, |_, _| ()), expected);
    }
    let delete = |guest: &mut Guest, name: &str| assert_eq!(guest.at("path_unlink_file", name).is_ok(), name.len() > 2);
    assert_eq!(list(&mut guest, 1000, delete), expected);
    assert_eq!(list(&mut guest, 1000, |_, _| ()), [".", ".."]);
}

#[test]
fn a_slash_may_follow_a_folders_name_and_no_other() {
    let (mut guest, folder) = Guest::in_folder();
    fs::write(folder.path().join("file"), "kept").unwrap();
    for path in ["file/", "file//", "file/."] {
        assert_eq!(guest.open(path, 0, READ), Err(errno::NOTDIR), "{path}");
        assert_eq!(guest.stat(FOLLOW, path), Err(errno::NOTDIR), "{path}");
        assert_eq!(guest.stat(0, path), Err(errno::NOTDIR), "{path}");
        assert_eq!(guest.at("path_unlink_file", path), Err(errno::NOTDIR), "{path}");
    }
    assert_eq!([guest.rename("file/", "new"), guest.rename("file", "new/")], [Err(errno::NOTDIR); 2]);
    assert!(guest.open("new/", CREATE, WRITE).is_err());
    assert!(guest.symlink("file", "new/").is_err() && guest.link(0, "file", "new/").is_err());
    assert_eq!((guest.stat(0, "new"), guest.stat(0, "file")), (Err(errno::NOENT), Ok((FILE, 4))));

    guest.at("path_create_directory", "a/").unwrap();
    guest.rename("a/", "b//").unwrap();
    assert_eq!(guest.stat(0, "b/").unwrap().0, FOLDER);
    guest.open("b/", DIRECTORY, READ).unwrap();
    guest.at("path_remove_directory", "b/").unwrap();
}

#[test]
fn files_and_folders_are_not_taken_for_each_other() {
    let (mut guest, _folder) = Guest::in_folder();
    guest.at("path_create_directory", "a").unwrap();
    let (file, inner) = (guest.open("a/f", CREATE, WRITE).unwrap(), guest.open("a", 0, READ).unwrap());
    assert_eq!(guest.at("path_create_directory", "a"), Err(errno::EXIST));
    assert_eq!(guest.at("path_remove_directory", "a"), Err(errno::NOTEMPTY));
    assert_eq!(guest.at("path_remove_directory", "a/f"), Err(errno::NOTDIR));
    assert!(matches!(guest.at("path_unlink_file", "a"), Err(errno::ISDIR | errno::PERM)));
    assert_eq!(guest.open("a", 0, WRITE), Err(errno::ISDIR));
    assert_eq!(guest.open("a/f", DIRECTORY, READ), Err(errno::NOTDIR));
    assert_eq!(guest.open("", 0, READ), Err(errno::NOENT));
    assert_eq!(guest.open_in(file, 0, "x", 0, READ, 0), Err(errno::NOTDIR));
    assert_eq!([guest.read(inner, &[1]), guest.read(file, &[1])], [Err(errno::BADF), Err(errno::BADF)]);
    assert_eq!(guest.call("sock_shutdown", &[file, 1]), Err(errno::NOTSOCK));
    guest.open_in(inner, 0, "f", 0, READ, 0).unwrap();
}

#[test]
fn links_are_followed_only_when_asked() {
    let (mut guest, folder) = Guest::in_folder();
    fs::write(folder.path().join("file"), "12345").unwrap();
    guest.symlink("file", "soft").and(guest.symlink("self", "self")).unwrap();
    assert_eq!((guest.stat(0, "soft"), guest.stat(FOLLOW, "soft")), (Ok((LINK, 4)), Ok((FILE, 5))));
    assert_eq!([guest.open_in(ROOT, 0, "soft", 0, READ, 0), guest.open("self", 0, READ)], [Err(errno::LOOP); 2]);
    let ([path, len], [buffer, _]) = (guest.put("soft"), guest.put("????????"));
    assert_eq!(guest.ask("path_readlink", &[ROOT, path, len, buffer, 3], 4), Ok(3));
    assert_eq!(guest.bytes(buffer, 5), b"fil??");
    guest.link(FOLLOW, "soft", "hard").and(guest.at("path_unlink_file", "file")).unwrap();
    assert_eq!((guest.stat(0, "hard"), guest.stat(FOLLOW, "soft")), (Ok((FILE, 5)), Err(errno::NOENT)));
}

#[test]
fn times_are_set_one_at_a_time() {
    let (mut guest, _folder) = Guest::in_folder();
    let (fd, [path, len]) = (guest.open("f", CREATE, WRITE).unwrap(), guest.put("f"));
    guest.call("fd_filestat_set_times", &[fd, 5_000_000_000, 6_000_000_000, 0b0101]).unwrap();
    guest.call("path_filestat_set_times", &[ROOT, 0, path, len, 0, 7_000_000_000, 0b0100]).unwrap();
    assert_eq!(guest.call("fd_filestat_set_times", &[fd, 0, 0, 0b0011]), Err(errno::INVAL));
    guest.call("fd_filestat_get", &[fd, OUT]).unwrap();
    assert_eq!([40, 48].map(|field| guest.number(OUT + field, 8)), [5_000_000_000, 7_000_000_000]);
}

#[test]
fn descriptors_are_found_renumbered_and_weakened() {
    let (mut guest, folder) = Guest::in_folder();
    assert_eq!(guest.ask("fd_prestat_get", &[ROOT], 8), Ok(5 << 32));
    guest.call("fd_prestat_dir_name", &[ROOT, OUT, 5]).unwrap();
    assert_eq!(guest.bytes(OUT, 5), b"/data");
    assert_eq!(guest.ask("fd_prestat_get", &[ROOT + 1], 8), Err(errno::BADF));

    let fd = guest.open("out", CREATE, WRITE).unwrap();
    assert_eq!(guest.call("fd_renumber", &[fd, 99]), Err(errno::BADF));
    guest.call("fd_renumber", &[fd, fd]).and(guest.call("fd_renumber", &[fd, 1])).unwrap();
    assert_eq!((guest.write(1, &["moved"]), guest.write(fd, &["!"])), (Ok(5), Err(errno::BADF)));
    assert_eq!(fs::read(folder.path().join("out")).unwrap(), b"moved");

    guest.call("fd_fdstat_set_rights", &[1, WRITE, 0]).unwrap();
    assert_eq!(guest.call("fd_filestat_set_size", &[1, 0]), Err(errno::NOTCAPABLE));
    assert_eq!(guest.call("fd_fdstat_set_rights", &[1, WRITE | READ, 0]), Err(errno::NOTCAPABLE));
}
