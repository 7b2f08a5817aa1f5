from strategist.cli.options import print_notes


def test_a_note_that_quotes_a_file_cannot_drive_the_terminal(capsys):
    print_notes(["column \x1b[2Jspeed\r\nwas not read"])
    assert capsys.readouterr().err == "pitwall: note: column ?[2Jspeed  was not read\n"
