SwaggerUIBundle({
  url: "/v1/openapi.json",
  dom_id: "#viewer",
  validatorUrl: null, // the default sends the address to swagger.io
  supportedSubmitMethods: ["get"], // a POST needs signatures that a page cannot make
  defaultModelRendering: "model",
  defaultModelExpandDepth: 3,
});
