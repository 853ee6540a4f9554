const { base, methods } = document.getElementById("viewer").dataset;

SwaggerUIBundle({
  url: `${base}/openapi.json`,
  dom_id: "#viewer",
  validatorUrl: null, // the default sends the address to swagger.io
  supportedSubmitMethods: methods.split(" "),
  defaultModelRendering: "model",
  defaultModelExpandDepth: 3,
});

// Swagger UI leaves out heading levels, landmarks and a control's name, and has no setting for them.
new MutationObserver(() => {
  for (const heading of document.querySelectorAll("h3.opblock-tag, .models > h4")) {
    heading.setAttribute("aria-level", 2);
  }
  for (const [part, label] of [["information", "About"], ["scheme", "Connection"]]) {
    const element = document.querySelector(`.${part}-container`);
    element?.setAttribute("role", "region");
    element?.setAttribute("aria-label", label);
  }
  document.getElementById("servers")?.setAttribute("aria-label", "Server");
}).observe(document.getElementById("viewer"), { childList: true, subtree: true });
