const { base, methods } = document.getElementById("viewer").dataset;

SwaggerUIBundle({
  url: `${base}/openapi.json`,
  dom_id: "#viewer",
  validatorUrl: null, // the default sends the address to swagger.io
  supportedSubmitMethods: methods.split(" "),
  defaultModelRendering: "model",
  defaultModelExpandDepth: 3,
});
