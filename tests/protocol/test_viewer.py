from tests.console.browsing import launched


def test_the_viewer_works_offline_under_its_content_security_policy(world, tmp_path):
    origin, asked, complaints = world.url("ltca-north"), [], []
    routes = ["/v1/docs", "/v1/openapi.json"]
    files = ("swagger-ui.css", "viewer.css", "swagger-ui-bundle.js", "start.js")
    routes += [f"/v1/docs/{name}" for name in files]
    answers = {
        origin + route: world.transport.request("GET", origin + route, issuers=None)
        for route in routes
    }

    def serve(route):
        asked.append(route.request.url)
        if answer := answers.get(route.request.url):
            return route.fulfill(status=answer.status, headers=answer.headers, body=answer.body)
        return route.abort()

    with launched() as browser:
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.route("**/*", serve)
        page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        response = page.goto(f"{origin}/v1/docs")
        page.get_by_text("Get an anonymous ticket").click()
        page.get_by_text("secmace-ticket-request+jws").first.wait_for()
        page.screenshot(path=tmp_path / "viewer.png", full_page=True)
        assert "default-src 'none'" in response.headers["content-security-policy"]

    assert complaints == []
    assert set(asked) == set(answers)
