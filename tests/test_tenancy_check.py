def test_no_table_or_route_leaks(app):
    """`flask tenancy check`, on your own tables and routes too."""
    result = app.test_cli_runner().invoke(args=["tenancy", "check"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
